-- Grain: one row per type that may have gone, with its first and last call.
-- stored: outbox
select action, min("at") as first_at, max("at") as last_at
from outbox
where state in ('accepted', 'unknown')
group by action;
