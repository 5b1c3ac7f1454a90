-- Grain: one row per day of the path and action, among the days that cfo did not decide.
-- Reads: paths, email_days, decisions. It leaves those days in `past_days`.
create or replace temp view past_days as
select days.path, days.day, coalesce(name, 'none') as action
from (
    select path, consumer_id, start_date, unnest(generate_series(1, last_day))::integer as day
    from paths
    where reason is null and start_date >= getvariable('first_send')
) as days
anti join decisions on decisions.consumer_id = days.consumer_id and decisions.date = start_date + days.day - 1
left join email_days on email_days.path = days.path and email_days.day = days.day
left join email_types using (type);

set variable first_send = $first_send::date;

select day, action, count(*) as days from past_days where $randomised group by all;
