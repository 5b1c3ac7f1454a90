-- Grain: one row per name among the events that was erased before. Reads: events, erased.
select name
from (select distinct unnest([consumer_id, alias]) as name from events)
where sha256($key::varchar || name) in (select digest from erased);
