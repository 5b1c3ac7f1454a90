-- Grain: one row per wanted person and type, with the turn of their last email that was not withdrawn.
-- reads: linked_names, wanted
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, action, greatest(max(turn), count(*)) as handed
from outbox
left join linked_names on name = consumer_id
where state <> 'withdrawn' and coalesce(person, consumer_id) in (from wanted)
group by all;
