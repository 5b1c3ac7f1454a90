-- Finds when people would enter a journey, which is a path that starts after a trigger and not at
-- sign-up. The trigger is the signal with the number $journey_signal or, if that is null, a purchase.
-- Grain: one row per consumer and date on which they would enter, if they had no path yet.
-- They enter in one of three ways:
--   With $journey_days, on the date so many days later, unless another trigger or a purchase came before
--     that date.
--   With $journey_seconds, so long afterwards, unless a purchase came in between.
--   With neither, at once.
-- reads: mapped
-- makes: journey_entries
create temp view journey_entries as
with relevant_events as (
    select
        consumer_id, date, occurred_at,
        event in ('convert', 'renewal') as is_purchase,
        if($journey_signal::integer is null, is_purchase, event = 'signal' and type = $journey_signal) as is_trigger
    from mapped
    -- A trigger on the date being decided ($signups_until) is known at once, as a sign-up is.
    where (is_purchase or is_trigger) and (not is_future or $journey_days = 0 and date <= $signups_until::date)
),

triggers as (
    select
        consumer_id,
        occurred_at as triggered_at,
        if(
            $journey_days = 0,
            occurred_at + to_seconds($journey_seconds::bigint),
            timezone('UTC', timezone($zone, (date + $journey_days::integer)::timestamp))
        ) as started_at,
        timezone($zone, timezone('UTC', started_at))::date as start_date
    from relevant_events
    where is_trigger
),

-- Keeps the triggers whose wait was not interrupted. A purchase always interrupts it, and another signal
-- does so only if the wait is in days.
undisturbed as (
    from triggers
    where started_at = triggered_at or not exists (
        from relevant_events
        where relevant_events.consumer_id = triggers.consumer_id and relevant_events.occurred_at < started_at and if(
            is_trigger,
            relevant_events.occurred_at > triggered_at and (is_purchase or $journey_days > 0),
            relevant_events.occurred_at >= checkout_began(triggered_at)
        )
    )
)

select
    consumer_id, start_date,
    min(triggered_at) as triggered_at,
    min(started_at) as started_at,
    -- Purchases up to past_until lie before the path. One at the very start is inside the path, unless
    -- it is itself the trigger.
    if(
        $journey_days = 0,
        min(started_at) - to_microseconds(if($journey_signal is not null or $journey_seconds > 0, 1, 0)),
        null
    ) as past_until
from undisturbed
group by consumer_id, start_date;
