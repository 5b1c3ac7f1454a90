-- Grain: one row per consumer and day of their path.
-- Reads: spans, paths. The history is text, since Parquet would round so large a number.
with expanded as (
    select *, unnest(generate_series(first_day, day))::integer as today from spans
)

select
    consumer_id,
    start_date + today - 1 as date,
    today::smallint as day,
    history::varchar as history,
    if(today = expanded.day, type, null) as type,
    if(today = expanded.day, outcome, 0)::tinyint as outcome
from expanded
join paths using (path);
