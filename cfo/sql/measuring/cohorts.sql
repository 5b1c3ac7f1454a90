-- Grain: one row per date of sign-up.
-- reads: rewards, worths
select
    start_date, is_due, is_counted,
    count(*) as consumers,
    count(*) filter (where converted) as converted,
    count(*) filter (where unsubscribed) as unsubscribed,
    sum(emails)::bigint as emails,
    exact_sum(reward) as reward,
    exact_sum(reward * reward) as squares,
    exact_sum(if(converted, coalesce(worth, $usual::double), 0)) as first_revenue
from rewards
left join worths using (path)
group by all;
