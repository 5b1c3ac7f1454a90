-- Grain: one row per subject, metric and day on which it rose. A share rises once.
-- The reward goes on past $reward_days up to $followed_days, to show whether a gain lasts.
-- Where `tested_labels` says that a subject's test is of one email, answers to other emails do not count.
-- reads: subjects, entries, all_worths, activity, tested_labels, sent_labels
-- makes: outcomes
create or replace temp table outcomes as
with rewarded as (
    select path, day, amount from entries
    union all
    select path, day, coalesce(worth, $usual::double) from all_worths where day between $reward_days + 1 and $followed_days
),

firsts (path, metric, day) as (
    select path, 'converted', convert_day from subjects
    union all
    select path, 'unsubscribed', unsubscribe_day from subjects
    union all
    select path, metric, min(date) - any_value(start_date) + 1
    from subjects
    join activity using (consumer_id)
    left join tested_labels using (path)
    where date >= start_date and (occurred_at <= past_until) is not true
        and (tested_labels.label <> activity.label and activity.label in (from sent_labels)) is not true
    group by path, metric
)

select path, 'reward' as metric, day::integer as day, exact_sum(amount) as value from rewarded group by all
union all
select path, 'orders', day, count(*) from all_worths where day <= $reward_days group by all
union all
select path, metric, day::integer, 1 from firsts where day <= $reward_days;

from outcomes;
