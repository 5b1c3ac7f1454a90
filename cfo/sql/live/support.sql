-- Counts how people were mailed, so that a playbook can keep to what enough of them really had.
-- Grain: one row per measure, email type (`name`) and number. `people` counts those who had
--   the type on day `number` (the measure 'day'),
--   the type exactly `number` times ('repeats'), or
--   exactly `number` emails of all types ('emails', which has no name).
-- $counted_since: paths that began before this date are left out.
-- reads: email_days, email_types, paths
with sends as (
    select path, day, name
    from email_days
    join email_types using (type)
    join paths using (path)
    where start_date >= $counted_since::date and name <> 'other'
),

sends_of_type as (
    select path, name, count(*) as emails from sends group by all
),

sends_of_path as (
    select path, count(*) as emails from sends group by all
)

select 'day' as measure, name, day::integer as number, count(*) as people from sends group by all
union all
select 'repeats', name, emails, count(*) from sends_of_type group by all
union all
select 'emails', null, emails, count(*) from sends_of_path group by all;
