-- Takes each person's sums that involve an outcome, for the estimate of each email's effect.
-- evidence/estimators/excursion.py defines them, and measuring/draws.sql takes the others.
-- A path is one person, counted from one day 1. Outcomes count up to its day $reward_days.
-- Of a draw with the propensity p, `centred` is 1 - p if the email was drawn and else -p, `variance` is
-- p (1 - p), and `remaining` is the share of those days that are left.
-- Grain: one row per path, type and metric that rose on the day of a draw or later.
-- reads: email_draws, outcomes
with
-- This is Y: each metric's total from the day of a draw on.
to_come as (
    select path, days.day, metric, exact_sum(value) as value
    from (select distinct path, day from email_draws) as days
    join outcomes using (path)
    where outcomes.day between days.day and $reward_days
    group by all
)

select
    path, type, metric,
    exact_sum(weight * centred * value) as outcome,
    exact_sum(weight * weight * variance * value * value) as outcome_squared,
    exact_sum(weight * weight * variance * value * remaining) as outcome_by_remaining
from email_draws
join to_come using (path, day)
group by path, type, metric;
