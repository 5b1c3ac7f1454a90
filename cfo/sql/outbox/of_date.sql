-- Grain: one row per person whose email of $date is in the outbox.
-- reads: linked_names
-- stored: outbox
select distinct coalesce(person, consumer_id) as consumer_id
from outbox
left join linked_names on name = consumer_id
where date = $date::date;
