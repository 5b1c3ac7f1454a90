-- Lists the days on which a person was drawn between one type of email and none, and takes each person's
-- sums over them. evidence/estimators/excursion.py defines the sums and the letters used below.
-- A path is one person, counted from one day 1. The stored table `menus` has the propensities: for each `menu`
-- that a decision names, the `chance` of each action.
-- `date_weights` has the weight w of each date and type, which keeps the estimate normal where a learner
-- kept changing its propensities. A date with no row has the weight 1.
--   $reward_days        the days for which a person's outcomes count
--   $complete_until     the last date that the log covers; only paths that have ended by then count
--   $knows_send_times   whether the log shows who bought before the day's email was due
-- Grain of email_draws: one row per path, day and type, where the action was that type or none, and
-- could have been either.
-- Grain of the result: one row per path and type, with the sums that need no outcome.
-- reads: menus, past_sending, sends, email_types, paths, decisions, cut_paths, date_weights, past_days
-- makes: email_draws
create or replace temp table email_draws as
with
-- This is p for cfo's own draws: the chance of the type, given that the action was that type or none.
propensities as (
    select menu, action, chance / (chance + chance_of_none) as propensity
    from menus
    join (select menu, chance as chance_of_none from menus where action = 'none') using (menu)
    where action <> 'none' and chance > 0 and chance_of_none > 0
),

-- For the past, p is the share that the log shows. A test may have run on some dates only, so that
-- share is taken among the people who signed up on the same date.
past_propensities as (
    select day, start_date, mailed.action, mailed.days / (mailed.days + unmailed.days) as propensity
    from past_sending as mailed
    join (from past_sending where action = 'none') as unmailed using (day, start_date)
    where mailed.action <> 'none'
),

-- These are the decisions whose email the log shows as sent. A mailer may send an email on the day
-- after it was handed over.
logged_sends as (
    select path, max(decisions.day)::integer as day, name
    from sends
    join email_types using (type)
    join paths using (path)
    join decisions on decisions.consumer_id = paths.consumer_id and action = name and sends.day - decisions.day in (0, 1)
    where decided_at is not null  -- Only the decisions of `cfo run` have a time.
    group by path, sends.day, name
),

-- These are cfo's own draws, and then those of the past.
draws as (
    select
        path, day::integer as day, propensities.action as type, propensity, decisions.action <> 'none' as was_sent,
        coalesce(weight, 1) as weight,
        -- `cfo run` handed the email over, and the log never shows it, though the path went on.
        was_sent and decided_at is not null and (day < calendar_last_day or calendar_ending is null)
            and (path, day::integer, decisions.action) not in (from logged_sends) as was_skipped
    from decisions
    join cut_paths using (consumer_id)
    join propensities using (menu)
    left join date_weights on date_weights.date = decisions.date and date_weights.type = propensities.action
    -- A day is left out if the person had bought or left before its email was due. Without send times
    -- that is unknown, so every decision stays in, and leaving early is one of its outcomes.
    where decisions.action in ('none', propensities.action) and (day <= last_day or not $knows_send_times)
        and start_date + $reward_days::integer - 1 <= $complete_until::date
    union all
    select
        path, day, past_propensities.action as type, propensity, past_days.action <> 'none' as was_sent,
        1 as weight, false as was_skipped
    from past_days
    join past_propensities using (day, start_date)
    where past_days.action in ('none', past_propensities.action)
)

select
    *,
    was_sent::integer - propensity as centred,  -- A - p
    propensity * (1 - propensity) as variance,  -- p (1 - p)
    1 - (day - 1) / $reward_days as remaining   -- R
from draws;

select
    path, type,
    hash(any_value(consumer_id)) as sort_key,  -- an order that depends on no part or thread
    count(*) filter (where was_sent) as sends,
    count(*) filter (where was_skipped) as skipped,
    exact_sum(variance) as variance,
    exact_sum(weight * centred * remaining) as baseline,
    -- This is w (A - p) (S - p), since S is A less was_skipped.
    exact_sum(weight * centred * (centred - was_skipped::integer)) as treatment,
    exact_sum(weight * weight * variance * remaining * remaining) as remaining_squared
from email_draws
join paths using (path)
group by path, type;
