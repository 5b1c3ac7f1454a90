-- Grain: one row per person with a decision for $date, under their present id.
-- reads: linked_names
-- stored: decisions
select distinct coalesce(person, consumer_id) as consumer_id
from decisions
left join linked_names on name = consumer_id
where date = $date::date;
