-- Signed rows that turn the counts of calendar days into those of days cut at the send times.
-- Grain: one row per (kind, fold, holdout, day, history, type, outcome).
-- Reads: cut_paths, spans, cut_spans, folds.
-- The kinds: 'moved' corrects the paths whose ending belongs to the day before, 'overnight' counts
-- the purchases among those, 'unfinished' takes away the days that the log's end cuts short, and
-- 'before' counts the endings before day 1's send time.
with changed as (
    select
        *,
        (last_day, ending) is distinct from (calendar_last_day, calendar_ending) as is_moved,
        last_day between 1 and $horizon - 1 and start_date + last_day - 1 = $last_date::date as is_unfinished
    from cut_paths
    where is_moved or is_unfinished or converts_overnight
),

last_days as (
    select changed.*, history, type, outcome
    from changed
    join cut_spans on cut_spans.path = changed.path and day = last_day
),

signed (path, kind, day, history, type, outcome, days) as (
    select
        path, 'moved', today::smallint, history, if(today = day, type, null), if(today = day, outcome, 0), -1
    from (
        select spans.*, unnest(generate_series(greatest(first_day, last_day), day)) as today
        from spans
        join changed using (path)
        where is_moved
    )
    union all
    select path, 'moved', last_day, history, type, outcome, 1 from last_days where is_moved
    union all
    select path, 'unfinished', last_day, history, type, outcome, -1 from last_days where is_unfinished
    union all
    select path, 'overnight', 0, 0, null, 3, 1 from changed where converts_overnight
    union all
    select path, 'before', 0, 0, null, ending, 1 from changed where last_day = 0
)

select
    kind, fold, holdout,
    day::smallint as day, history::hugeint as history, type::tinyint as type, outcome::tinyint as outcome,
    sum(days)::bigint as days
from signed
join folds using (path)
group by all;
