-- Grain: one row per email type of which any may have gone, with the times of its first and last call.
-- stored: outbox
select action, min("at") as first_at, max("at") as last_at
from outbox
where state in ('accepted', 'unknown')
group by action;
