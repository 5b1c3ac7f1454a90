-- Lists what happened on each day of some paths, from which the model of people builds its covariates.
-- Grain: one row per path in `people`, day, kind and value. The kinds, and what `value` is for each:
--   0: a send, with its type.
--   1: an open of that day's email, with the days until it came.
--   2: a click on that day's email, with the days until it came.
--   3: a signal, with its number.
--   4: a stored decision, with its type or -1 for no email. Those of $date, which is being decided, are
--     left out.
--   5: background mail up to the date $known_until, with the number of emails (at most 100).
-- reads: people, paths, email_days, responses, placed, decisions, email_types, background_days, timings

-- Lists the responses and the signals. A response's strength is 1 for an open and 2 for a click.
with timed (path, day, occurred_at, send_day, strength, signal) as (
    select path, known_day, occurred_at, send_day, strength, null from responses where reason is null
    union all
    select path, day, occurred_at, null, null, type
    from placed where event = 'signal' and place in ('inside', 'after_unsubscribe') and day <= $horizon
),

-- Finds the days whose send time is needed. A response on the day of its own send stays on that day.
crossing as (
    select distinct path, day from timed semi join people using (path) where send_day is distinct from day
),

-- What came before a day's send time belongs to the day before, but never to a day before its own send
-- or before day 1.
cut as (
    select
        path, send_day, strength, signal,
        greatest(day - if(occurred_at < send_at, 1, 0), send_day, 1) as day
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
