-- Grain: one row per person, all of whose emails were withdrawn.
-- reads: linked_names
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, count(distinct date) as withdrawn_days
from outbox
left join linked_names on name = consumer_id
where date > $date::date - $horizon::integer
group by all
having bool_and(state = 'withdrawn');
