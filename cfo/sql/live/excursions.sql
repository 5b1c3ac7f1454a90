-- Grain: one row per type: the sums of estimators/excursion.py, over consumers whose reward is complete.
-- reads: menus, past_sending, sends, email_types, paths, decisions, cut_paths, date_weights, past_days, entries, rewards
with pairs as (
    select menu, action, chance / (chance + resting) as share
    from menus
    join (select menu, chance as resting from menus where action = 'none') using (menu)
    where action <> 'none' and chance > 0 and resting > 0
),

-- A test may have run on some dates only, so people are compared with those who signed up with them.
past_pairs as (
    select
        day, start_date, mailed.action,
        mailed.days / (mailed.days + rested.days) as share,
        (sum(mailed.reward + rested.reward) over of_day)::double / sum(mailed.days + rested.days) over of_day as usual
    from past_sending as mailed
    join (from past_sending where action = 'none') as rested using (day, start_date)
    where mailed.action <> 'none'
    window of_day as (partition by day, mailed.action)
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

-- The days on which it could have been this type or nothing, and was one of them.
-- The past's chances are the shares that the log shows, and each day's own mean is its baseline.
draws as (
    select
        path, day::integer as day, pairs.action as type, share, decisions.action <> 'none' as was_sent,
        coalesce(weight, 1) as weight, 0 as usual, 1 - (day - 1) / $reward_days as remaining,
        -- Handed over by `cfo run` and never seen in the log, though their path went on.
        was_sent and decided_at is not null and (day < calendar_last_day or calendar_ending is null)
            and (path, day::integer, decisions.action) not in (from logged) as was_skipped
    from decisions
    join cut_paths using (consumer_id)
    join pairs using (menu)
    left join date_weights on date_weights.date = decisions.date and date_weights.type = pairs.action
    -- With no send times every decision stays in, and leaving before the email is one of its outcomes.
    where decisions.action in ('none', pairs.action) and (day <= last_day or not $knows_send_times)
    union all
    select path, day, past_pairs.action, share, past_days.action <> 'none', 1, usual, 0, false
    from past_days
    join past_pairs using (day, start_date)
    where past_days.action in ('none', past_pairs.action)
),

to_go as (
    select path, days.day, exact_sum(amount) as reward
    from (select distinct path, day from draws) as days
    left join entries using (path)
    where entries.day >= days.day
    group by all
),

weighed as (
    select
        path, type, was_sent, was_skipped, converted, weight, remaining,
        was_sent::integer - share as centred,
        share * (1 - share) as balance,
        coalesce(to_go.reward, 0) - usual as reward
    from draws
    join (select path, has_bought as converted from rewards where is_due) using (path)
    left join to_go using (path, day)
),

consumers as (
    select
        type,
        exact_sum(weight * centred * reward) as outcome,
        exact_sum(weight * centred * remaining) as baseline,
        exact_sum(weight * centred * (centred - was_skipped::integer)) as treatment,
        count(*) filter (where was_skipped) as skipped,
        count(*) filter (where was_sent) as sends,
        exact_sum(balance * converted::integer) as conversions,
        exact_sum(weight * weight * balance * reward * reward) as reward_squared,
        exact_sum(weight * weight * balance * reward * remaining) as reward_by_remaining,
        exact_sum(weight * weight * balance * remaining * remaining) as remaining_squared
    from weighed
    group by type, path
)

select
    type,
    sum(sends)::bigint as sends,
    sum(skipped)::bigint as skipped,
    exact_sum(columns(consumers.* exclude (type, sends, skipped))),
    exact_sum(outcome * outcome) as outcome_squared,
    exact_sum(baseline * baseline) as baseline_squared,
    exact_sum(treatment * treatment) as treatment_squared,
    exact_sum(outcome * baseline) as outcome_by_baseline,
    exact_sum(outcome * treatment) as outcome_by_treatment,
    exact_sum(baseline * treatment) as baseline_by_treatment
from consumers
group by type;
