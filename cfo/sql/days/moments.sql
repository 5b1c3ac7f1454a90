-- Grain: one row per path in `people`, day and kind of thing that happened on it.
-- `value` is the type of a send or signal, the days until a response, a decision's type, or
-- a count of background mail.
-- reads: people, paths, email_days, responses, placed, decisions, email_types, background_days, timings
with timed (path, day, occurred_at, send_day, strength, signal) as (
    select path, known_day, occurred_at, send_day, strength, null from responses where reason is null
    union all
    select path, day, occurred_at, null, null, type
    from placed where event = 'signal' and place in ('inside', 'after_unsubscribe') and day <= $horizon
),

crossing as (
    select distinct path, day from timed semi join people using (path) where send_day is distinct from day
),

-- What came before a day's send time belongs to the day before, or to the first that it can.
cut as (
    select
        path, send_day, strength, signal,
        greatest(day - coalesce(occurred_at < send_at, false)::integer, send_day, 1) as day
    from (from timed semi join people using (path))
    left join send_times_of('crossing', $zone) using (path, day)
),

moments (path, day, kind, value) as (
    select path, day, 0, type from email_days
    union all
    select path, send_day, 1, min(day - send_day) from cut where strength >= 1 group by all
    union all
    select path, send_day, 2, min(day - send_day) from cut where strength = 2 group by all
    union all
    select distinct path, day, 3, signal from cut where signal is not null
    union all
    select path, date - start_date + 1, 4, coalesce(type, -1)
    from decisions
    join people using (consumer_id)
    left join email_types on name = action
    where not withdrawn and date - start_date between 0 and $horizon - 1 and date is distinct from $date::date
    union all
    select path, date - start_date + 1, 5, least(emails, 100)
    from background_days
    join people using (consumer_id)
    where date - start_date between 0 and $horizon - 1 and date <= $known_until::date
)

select path, day::smallint as day, kind::tinyint as kind, value::smallint as value
from moments
semi join people using (path);
