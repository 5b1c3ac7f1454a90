-- Grain: that of starts.sql. Day 1 is $journey_days after a purchase, or after the signal $journey_signal,
-- if no other, and no purchase, has come since and before that date. A person's first such start counts.
-- reads: mapped
-- makes: journey_starts
create temp view journey_starts as
with known as (
    select
        consumer_id, date, occurred_at,
        event in ('convert', 'renewal') as is_purchase,
        if($journey_signal::integer is null, is_purchase, event = 'signal' and type = $journey_signal) as is_trigger
    from mapped
    -- What starts a path on the date being decided is known, like a sign-up.
    where (is_purchase or is_trigger) and (not is_future or $journey_days = 0 and date <= $signups_until::date)
),

everyone as (
    select consumer_id, min(date) filter (where event = 'signup') as signed_up_on, bool_or(is_future) as has_future
    from mapped
    group by consumer_id
),

triggers as (
    select
        consumer_id,
        date + $journey_days::integer as start_date,
        if($journey_days = 0, min(occurred_at), max(occurred_at)) as triggered_at
    from known
    where is_trigger
    group by consumer_id, date
),

firsts as (
    select consumer_id, min(start_date) as start_date, arg_min(triggered_at, start_date) as triggered_at
    from triggers
    join everyone using (consumer_id)
    where start_date >= $journey_from::date
        and (signed_up_on <= start_date or not $has_signups)
        and not exists (
            from known
            where known.consumer_id = triggers.consumer_id and known.date < triggers.start_date
                and (known.occurred_at > triggered_at or known.occurred_at = triggered_at and not is_trigger)
        )
    group by consumer_id
),

begun as (
    from firsts where start_date <= $last_date::date
)

select
    consumer_id,
    begun.start_date,
    if($journey_days = 0, begun.triggered_at, timezone('UTC', timezone($zone, begun.start_date::timestamp))) as started_at,
    if($journey_days = 0, past_of(begun.triggered_at, $journey_signal), null) as past_until,
    has_future or coalesce(firsts.start_date > $last_date::date, false) as has_future
from everyone
left join firsts using (consumer_id)
left join begun using (consumer_id);
