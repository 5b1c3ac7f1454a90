-- Grain: one row per subject, which here must be a path. `converted` and `unsubscribed` are of the horizon.
-- reads: subjects, entries, sends
-- makes: rewards, emails_per_path
create temp view emails_per_path as
select path, count(*) as emails from sends where place in ('inside', 'after_unsubscribe') and day <= $horizon group by path;

create or replace temp table rewards as
select
    path, consumer_id, start_date,
    start_date + $reward_days::integer - 1 <= $complete_until::date as is_due,
    start_date >= $counted_since::date as is_counted,  -- by etl/days/starts.py
    coalesce(convert_day <= $horizon, false) as converted,
    coalesce(unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity'), false) as unsubscribed,
    coalesce(emails, 0) as emails,
    coalesce(reward, 0) as reward
from subjects
left join (select path, exact_sum(amount) as reward from entries group by path) using (path)
left join emails_per_path using (path);
