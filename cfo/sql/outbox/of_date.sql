-- Grain: one row per person who has an email of $date in the outbox. `cfo decide` leaves them off its
-- list.
-- reads: linked_names
-- stored: outbox
select distinct coalesce(person, consumer_id) as consumer_id
from outbox
left join linked_names on name = consumer_id
where date = $date::date;
