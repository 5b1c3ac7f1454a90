-- Lists every metric's outcomes by day, as the frame that evidence/comparison.py takes.
-- A subject is a person of the test, counted from their day 1, and `path` is their number.
-- A yes-or-no metric, such as 'clicked', has one row of 1 on the day when it first happened.
-- `entries` has the amounts that make up the reward, `all_worths` every order, and `activity` the opens,
-- clicks and signals. Whatever happened up to a subject's past_until was before the test.
--   $reward_days      the days for which every metric counts
--   $followed_days    the reward alone goes on up to this day, to show whether a gain lasts
--   $usual            the worth of an order that has no amount
-- Grain: one row per subject, metric and day on which that metric changed.
-- reads: subjects, entries, all_worths, activity, tested_labels, sent_labels
-- makes: outcomes
create or replace temp table outcomes as
with
-- These are the amounts of the reward proper, and then the orders of the days after it.
reward_amounts as (
    select path, day, amount from entries
    union all
    select path, day, coalesce(worth, $usual::double) from all_worths where day between $reward_days + 1 and $followed_days
),

-- This is the day on which each yes-or-no metric first happened.
first_days (path, metric, day) as (
    select path, 'converted', convert_day from subjects
    union all
    select path, 'unsubscribed', unsubscribe_day from subjects
    union all
    select path, metric, min(date) - any_value(start_date) + 1
    from subjects
    join activity using (consumer_id)
    left join tested_labels using (path)
    where date >= start_date and (occurred_at <= past_until) is not true
        -- If the subject's test is about one email, a response to another email does not count.
        and (tested_labels.label <> activity.label and activity.label in (from sent_labels)) is not true
    group by path, metric
)

select path, 'reward' as metric, day::integer as day, exact_sum(amount) as value from reward_amounts group by all
union all
select path, 'orders', day, count(*) from all_worths where day <= $reward_days group by all
union all
select path, metric, day::integer, 1 from first_days where day <= $reward_days;

from outcomes;
