-- Adds up the outcomes of the people who signed up on each date, for the mean reward and its interval.
-- is_due and is_counted are as in measuring/rewards.sql. first_revenue is the worth of the first
-- purchases alone, in which an order with no amount is worth $usual.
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
