-- Grain: one row per day of the path, date of sign-up and action, among the days that cfo did not decide.
-- A day counts once its send time is reached: who bought before it could not have been mailed.
-- reads: cut_paths, rewards, decisions, email_days, email_types, entries
-- makes: past_days
create or replace temp table past_days as
select days.path, days.day, start_date, coalesce(name, 'none') as action
from (
    select path, consumer_id, start_date, unnest(generate_series(1, last_day))::integer as day
    from cut_paths
    semi join (from rewards where is_due and is_counted) using (path)
    where $randomised
) as days
anti join decisions on decisions.consumer_id = days.consumer_id and decisions.date = start_date + days.day - 1
left join email_days on email_days.path = days.path and email_days.day = days.day
left join email_types using (type);

with earned as (
    select past_days.day, start_date, action, sum(amount::decimal(28, 8)) as reward
    from past_days
    join entries on entries.path = past_days.path and entries.day >= past_days.day
    group by all
)

select day, start_date, action, days, coalesce(reward, 0) as reward  -- from that day on
from (select day, start_date, action, count(*) as days from past_days group by all)
left join earned using (day, start_date, action);
