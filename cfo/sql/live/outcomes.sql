-- Grain: one row per group and date of sign-up; the group is null for those never decided for.
-- reads: sends, email_types, prices, paths, worths, all_worths, members
-- makes: entries, rewards

-- One row for each thing that adds to a reward: a send, an unsubscribe, and the first conversion or,
-- with a window, each purchase of $reward_days days.
create or replace temp table entries as
select path, day, price as amount
from sends
join email_types using (type)
join prices using (name)
join paths using (path)
where reason is null and day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity')
union all
select path, unsubscribe_day, $unsubscribe::double
from paths
where reason is null and unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity')
union all
select path, convert_day, coalesce(worth, $usual::double)
from worths
join paths using (path)
where not $has_window
union all
select path, day, coalesce(worth, $usual::double) from all_worths where $has_window and day <= $reward_days;

create or replace temp table rewards as
select
    path, consumer_id, "group", drawn_on, start_date,
    start_date + $reward_days::integer - 1 <= $complete_until::date as is_due,
    start_date >= $counted_since::date as is_counted,  -- by etl/days/starts.py
    coalesce(convert_day <= $horizon, false) as converted,
    coalesce(convert_day <= $reward_days, false) as has_bought,
    coalesce(unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity'), false) as unsubscribed,
    coalesce(reward, 0) as reward
from paths
left join members using (consumer_id)
left join (select path, exact_sum(amount) as reward from entries group by path) using (path)
where reason is null;

select
    "group", start_date, is_due, is_counted,
    count(*) as consumers,
    count(*) filter (where converted) as converted,
    count(*) filter (where unsubscribed) as unsubscribed,
    coalesce(sum(emails), 0)::bigint as emails,
    exact_sum(reward) as reward,
    exact_sum(reward * reward) as squares,
    exact_sum(if(converted, coalesce(worth, $usual::double), 0)) as first_revenue
from rewards
left join worths using (path)
left join (select path, count(*) as emails from sends where place in ('inside', 'after_unsubscribe') and day <= $horizon group by path) using (path)
group by all;
