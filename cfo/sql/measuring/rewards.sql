-- Adds up each sign-up's reward, and says whether it can be used. The subjects must be the drip's own paths.
-- A path is one person, counted from one day 1. `converted`, `unsubscribed` and `emails` count within the $horizon.
--   is_due        the path's $reward_days days have ended by $complete_until, so its reward is complete
--   is_counted    it began on $counted_since or later, so the mail log covers it (etl/days/starts.py)
-- Grain of rewards: one row per path. Grain of emails_per_path: one row per path that was mailed.
-- reads: subjects, entries, sends
-- makes: rewards, emails_per_path
create temp view emails_per_path as
select path, count(*) as emails from sends where place in ('inside', 'after_unsubscribe') and day <= $horizon group by path;

create or replace temp table rewards as
select
    path, consumer_id, start_date,
    start_date + $reward_days::integer - 1 <= $complete_until::date as is_due,
    start_date >= $counted_since::date as is_counted,
    coalesce(convert_day <= $horizon, false) as converted,
    coalesce(unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity'), false) as unsubscribed,
    coalesce(emails, 0) as emails,
    coalesce(reward, 0) as reward
from subjects
left join (select path, exact_sum(amount) as reward from entries group by path) using (path)
left join emails_per_path using (path);
