-- Grain: one row per consumer and date on which they would enter the journey, had they no path yet.
-- They enter after a purchase, or after the signal $journey_signal, in one of three ways:
--   with $journey_days, on the date so many days later, unless another such event or a purchase came before that date;
--   with $journey_seconds, so long afterwards, unless a purchase came in between;
--   with neither, at once.
-- reads: mapped
-- makes: journey_entries
create temp view journey_entries as
with known as (
    select
        consumer_id, date, occurred_at,
        event in ('convert', 'renewal') as is_purchase,
        if($journey_signal::integer is null, is_purchase, event = 'signal' and type = $journey_signal) as is_trigger
    from mapped
    -- What starts a path on the date being decided is known, like a sign-up.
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
    from known
    where is_trigger
),

undisturbed as (
    from triggers
    where started_at = triggered_at or not exists (
        from known
        where known.consumer_id = triggers.consumer_id and known.occurred_at < started_at and if(
            is_trigger,
            known.occurred_at > triggered_at and (is_purchase or $journey_days > 0),
            known.occurred_at >= checkout_began(triggered_at)
        )
    )
)

select
    consumer_id, start_date,
    min(triggered_at) as triggered_at,
    min(started_at) as started_at,
    -- A purchase at the very start counts, unless it is what set the journey off.
    if($journey_days = 0, min(started_at) - to_microseconds(($journey_signal is not null or $journey_seconds > 0)::integer), null)
        as past_until
from undisturbed
group by consumer_id, start_date;
