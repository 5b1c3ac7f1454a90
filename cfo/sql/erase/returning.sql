-- Grain: one row per name among the events that was erased before.
-- reads: stored_events
-- stored: erased
select name
from (select distinct unnest(list_concat([consumer_id, alias], order_names(consumer_id, reference, details))) as name from stored_events)
where sha256($key::varchar || name) in (select digest from erased);
