-- Grain: one row per type name that the log itself gives. Rule 9 keeps the four most sent.
-- reads: stored_events, named_labels
select type_name, count(distinct (consumer_id, coalesce(message_id, occurred_at::varchar))) as sends
from stored_events
join named_labels using (word_id)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
group by type_name;
