-- Grain of email_draws: one row per day and type, where it could have been that type or nothing, and was one of them.
-- Of the result: one per person and type, with the sums of estimators/excursion.py that need no outcome.
-- Only those whose reward is complete count.
-- reads: menus, past_sending, sends, email_types, paths, decisions, cut_paths, date_weights, past_days
-- makes: email_draws
create or replace temp table email_draws as
with pairs as (
    select menu, action, chance / (chance + resting) as share
    from menus
    join (select menu, chance as resting from menus where action = 'none') using (menu)
    where action <> 'none' and chance > 0 and resting > 0
),

-- A test may have run on some dates only, so people are compared with those who signed up with them.
past_pairs as (
    select day, start_date, mailed.action, mailed.days / (mailed.days + rested.days) as share
    from past_sending as mailed
    join (from past_sending where action = 'none') as rested using (day, start_date)
    where mailed.action <> 'none'
),

-- A mailer may send an email on the day after it was handed over.
logged as (
    select path, max(decisions.day)::integer as day, name
    from sends
    join email_types using (type)
    join paths using (path)
    join decisions on decisions.consumer_id = paths.consumer_id and action = name and sends.day - decisions.day in (0, 1)
    where decided_at is not null
    group by path, sends.day, name
),

-- The past's chances are the shares that the log shows.
draws as (
    select
        path, day::integer as day, pairs.action as type, share, decisions.action <> 'none' as was_sent,
        coalesce(weight, 1) as weight,
        -- Handed over by `cfo run` and never seen in the log, though their path went on.
        was_sent and decided_at is not null and (day < calendar_last_day or calendar_ending is null)
            and (path, day::integer, decisions.action) not in (from logged) as was_skipped
    from decisions
    join cut_paths using (consumer_id)
    join pairs using (menu)
    left join date_weights on date_weights.date = decisions.date and date_weights.type = pairs.action
    -- With no send times every decision stays in, and leaving before the email is one of its outcomes.
    where decisions.action in ('none', pairs.action) and (day <= last_day or not $knows_send_times)
        and start_date + $reward_days::integer - 1 <= $complete_until::date
    union all
    select path, day, past_pairs.action, share, past_days.action <> 'none', 1, false
    from past_days
    join past_pairs using (day, start_date)
    where past_days.action in ('none', past_pairs.action)
)

select *, was_sent::integer - share as centred, share * (1 - share) as variance, 1 - (day - 1) / $reward_days as remaining
from draws;

select
    path, type,
    hash(any_value(consumer_id)) as place,  -- an order that depends on no part or thread
    count(*) filter (where was_sent) as sends,
    count(*) filter (where was_skipped) as skipped,
    exact_sum(variance) as variance,
    exact_sum(weight * centred * remaining) as baseline,
    exact_sum(weight * centred * (centred - was_skipped::integer)) as treatment,
    exact_sum(weight * weight * variance * remaining * remaining) as remaining_squared
from email_draws
join paths using (path)
group by path, type;
