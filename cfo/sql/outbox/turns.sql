-- Grain: one row per `wanted` person and email type that the outbox has for them, withdrawn ones apart.
-- `handed` is how many of that type they have had or are about to get, and `handed_on` the last one's
-- date.
-- reads: linked_names, wanted
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, action, greatest(max(turn), count(*)) as handed, max(date) as handed_on
from outbox
left join linked_names on name = consumer_id
where state <> 'withdrawn' and coalesce(person, consumer_id) in (from wanted)
group by all;
