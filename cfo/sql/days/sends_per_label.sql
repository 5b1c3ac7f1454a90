-- Grain: one row per type name that the log itself gives. Rule 9 keeps the four most sent.
-- Reads: events, named_labels (load_id, name, label -> type_name; sends only).
select type_name, count(distinct (consumer_id, coalesce(message_id, occurred_at::varchar))) as sends
from events
join named_labels using (load_id, name, label)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
group by type_name;
