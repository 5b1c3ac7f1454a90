-- Finds when each consumer's path starts: at their first event of the kinds in $starts_with (rule 3 in
-- docs/logs.md).
-- Grain: one row per consumer in mapped. start_date is null if they have no such event.
-- Purchases up to the instant `past_until` are on the first date, but lie before the path. `has_future`
-- says that the consumer has an event that is dated in the future.
-- reads: mapped
-- makes: starts
create temp view starts as
with firsts as materialized (
    select
        consumer_id,
        min(date) filter (where not is_future and list_contains($starts_with::event_kind[], event)) as start_date,
        min(occurred_at) filter (where not is_future and list_contains($starts_with::event_kind[], event)) as started_at,
        bool_or(is_future) as has_future
    from mapped
    group by consumer_id
),

-- Finds orders that came just before the sign-up, as when its box is ticked at checkout. An order at
-- midnight has only a date, and may have come later. The lab goes by dates alone, and so turns
-- $counts_from_signup_time off.
earlier_orders as (
    select consumer_id, max(occurred_at) as past_until
    from mapped
    join firsts using (consumer_id)
    where event in ('convert', 'renewal') and $counts_from_signup_time and $starts_with::varchar[] = ['signup']
        and date = start_date and occurred_at < started_at and time_of_day(occurred_at, $zone) > 0
    group by consumer_id
)

select consumer_id, start_date, started_at, past_until, has_future
from firsts
left join earlier_orders using (consumer_id);
