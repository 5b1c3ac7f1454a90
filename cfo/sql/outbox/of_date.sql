-- Grain: one row per person whose email of $date is in the outbox. Reads: outbox, names.
select distinct coalesce(person, consumer_id) as consumer_id
from outbox
left join names on name = consumer_id
where date = $date::date;
