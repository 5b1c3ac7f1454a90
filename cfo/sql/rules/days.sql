-- Grain: one row per consumer and day of their path.
-- Reads: spans, paths. Each part of the log adds its consumers.
create temp table if not exists days (
    consumer_id varchar, date date, day smallint, history hugeint, type tinyint, outcome tinyint
);

insert into days
with expanded as (
    select *, unnest(generate_series(first_day, day))::integer as today from spans
)

select
    consumer_id,
    start_date + today - 1 as date,
    today::smallint as day,
    history,
    if(today = expanded.day, type, null) as type,
    if(today = expanded.day, outcome, 0) as outcome
from expanded
join paths using (path);
