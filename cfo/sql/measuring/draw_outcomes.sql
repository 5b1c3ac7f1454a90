-- Grain: one row per person, type and metric that rose on the day of a draw or later, with the other
-- sums of estimators/excursion.py.
-- reads: email_draws, outcomes
with to_come as (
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
