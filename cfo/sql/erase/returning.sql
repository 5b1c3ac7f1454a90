-- Finds the erased names that have come back in newly read events. The table `erased` has only their
-- hashes, which were made with the workspace's secret $key.
-- Grain: one row per such name of a person or an order.
-- reads: stored_events
-- stored: erased
select name
from (select distinct unnest(list_concat([consumer_id, alias], order_names(consumer_id, reference, details))) as name from stored_events)
where sha256($key::varchar || name) in (select digest from erased);
