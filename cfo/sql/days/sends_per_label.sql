-- Counts the sends of each type where cfo.toml has no [types], so that the most sent can be kept (rule 9
-- in docs/logs.md). named_labels gives each word the name of the type that its label would be.
-- Grain: one row per type name.
-- reads: stored_events, named_labels
select type_name, count(distinct (consumer_id, coalesce(message_id, occurred_at::varchar))) as sends
from stored_events
join named_labels using (word_id)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
group by type_name;
