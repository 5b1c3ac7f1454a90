-- Grain: one row per consumer in mapped, with the start of their path, if they have one (rule 3).
-- Where a path starts within a date, purchases up to past_until lie before it.
-- reads: mapped
-- makes: starts
create temp view starts as
select
    consumer_id,
    min(date) filter (where not is_future and list_contains($starts_with::event_kind[], event)) as start_date,
    min(occurred_at) filter (where not is_future and list_contains($starts_with::event_kind[], event)) as started_at,
    null::timestamp as past_until,
    bool_or(is_future) as has_future
from mapped
group by consumer_id;
