-- Grain: one row per metric but the reward, over the paths whose reward is complete.
-- `early` counts the people who had it with no purchase on an earlier day, and `paid` those of them who bought.
-- reads: outcomes, rewards
with totals as (
    select path, metric, sum(value) as value, min(day) as first_day
    from outcomes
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
