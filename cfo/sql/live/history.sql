-- Grain: one row per span, with its path numbered in order of sign-up.
-- Reads: known_spans, known_paths.
with numbered as (
    select *, (row_number() over (order by start_date, consumer_id))::integer - 1 as number from known_paths
)

select number, start_date, last_day, first_day, day, history, type, outcome
from known_spans
join numbered using (part, path);
