-- Grain: one row per measure, type and number: the people who had the type on that day ('day'), had it
-- so many times ('repeats'), or had so many emails of any type ('emails').
-- reads: email_days, email_types, paths
with had as (
    select path, day, name
    from email_days
    join email_types using (type)
    join paths using (path)
    where start_date >= $counted_since::date and name <> 'other'
)

select 'day' as measure, name, day::integer as number, count(*) as people from had group by all
union all
select 'repeats', name, emails, count(*) from (select path, name, count(*) as emails from had group by all) group by all
union all
select 'emails', null, emails, count(*) from (select path, count(*) as emails from had group by all) group by all;
