-- Counts the days with and without an email, from which etl/days/send_patterns.py learns the chance of
-- one. Only people who stayed all day count, since a purchase may have stopped that day's email.
-- Grain: one row per day of the path, date, and whether an email went. The day and the date are in
-- `features`, which store/send_times.py lists.
-- reads: paths, email_days
with cohorts as (
    select start_date, last_day - if(ending is not null, 1, 0) as stayed, count(*) as paths
    from paths where reason is null group by all
),

reached as (
    select start_date, day::integer as day, sum(paths) as days
    from (select start_date, unnest(generate_series(1, stayed)) as day, paths from cohorts)
    group by all
),

mailed as (
    select start_date, day, count(*) as sends
    from email_days join paths using (path)
    where day < last_day or ending is null
    group by all
)

select features_of(day, start_date + day - 1, 0, 0) as features, is_sent,
    if(is_sent, coalesce(sends, 0), days - coalesce(sends, 0))::bigint as days
from reached
left join mailed using (start_date, day)
cross join (values (false), (true)) as kinds (is_sent)
order by all;
