-- Grain: one row per person with a decision for $date. Reads: decisions, names.
select distinct coalesce(person, consumer_id) as consumer_id
from decisions
left join names on name = consumer_id
where date = $date::date;
