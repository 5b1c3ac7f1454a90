-- Adds up each metric over past sign-ups, so that `cfo plan` can tell which of them predict a purchase.
-- A path is one person, counted from one day 1. Only the paths whose reward is complete count.
-- In the result, `people` had the metric at all, and `total` and `squares` are sums over them.
-- `early` counts those who had it with no purchase on an earlier day, and `paid` those of them who bought.
-- Grain: one row per metric, except the reward.
-- reads: outcomes, rewards
with
-- This is each path's total of each metric, and the day on which it first rose.
totals as (
    select path, metric, sum(value) as value, min(day) as first_day
    from outcomes
    -- A path is_due once all its days have passed, and is_counted if the log of mail covers it.
    semi join (from rewards where is_due and is_counted) using (path)
    where metric <> 'reward'
    group by path, metric
)

select
    metric, count(*) as people, sum(value)::bigint as total, sum(value * value)::bigint as squares,
    count(*) filter (where paid_on is null or first_day <= paid_on) as early,
    count(*) filter (where first_day <= paid_on) as paid
from totals
left join (select path, first_day as paid_on from totals where metric = 'converted') using (path)
group by metric;
