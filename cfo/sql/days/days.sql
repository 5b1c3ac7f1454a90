-- Expands the spans (days/spans.sql) into the table of days that users export.
-- Grain: one row per consumer and day of their path. Only a span's last day has an email or an outcome
-- other than 0, which is `ignore`.
-- The history is text, since Parquet would round so large a number.
-- reads: spans, paths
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
