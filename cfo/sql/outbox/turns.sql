-- Grain: one row per wanted person and type, with the turn and date of their last email that was not withdrawn.
-- reads: linked_names, wanted
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, action, greatest(max(turn), count(*)) as handed, max(date) as handed_on
from outbox
left join linked_names on name = consumer_id
where state <> 'withdrawn' and coalesce(person, consumer_id) in (from wanted)
group by all;
