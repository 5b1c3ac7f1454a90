-- Counts the actions of a past that was $randomised, among the days that cfo did not decide.
-- measuring/draws.sql takes the past's propensities from these counts. A path is one person, counted from one day 1.
-- A day counts once its send time was reached, since whoever bought before then could not have been mailed.
-- Only paths count that began on $counted_since or later, and whose $reward_days days ended by $complete_until.
-- Grain of past_days: one row per path and day.
-- Grain of the result: one row per day of the path, date of sign-up and action.
-- reads: cut_paths, decisions, email_days, email_types
-- makes: past_days
create or replace temp table past_days as
select days.path, days.day, start_date, coalesce(name, 'none') as action
from (
    select path, consumer_id, start_date, unnest(generate_series(1, last_day))::integer as day
    from cut_paths
    where $randomised and start_date between $counted_since::date and $complete_until::date - $reward_days::integer + 1
) as days
anti join decisions on decisions.consumer_id = days.consumer_id and decisions.date = start_date + days.day - 1
left join email_days on email_days.path = days.path and email_days.day = days.day
left join email_types using (type);

select day, start_date, action, count(*) as days from past_days group by all;
