-- Counts the days in each cell that the lab's models are fitted on. counted_spans is either the spans of
-- calendar days (days/spans.sql) or those cut at the send times (days/cut_days.sql).
-- Grain: one row per fold, holdout, day, history, type, outcome and is_unfinished. A day is unfinished
-- if it is on the log's $last_date, and its path could go on.
-- reads: counted_spans, paths

-- Puts each consumer into one of 5 folds, and one in 20 into the holdout. MD5 is used because it is the
-- same in every version of every library.
with folds as (
    select path, start_date, (number % 5)::tinyint as fold, number // 5 % 20 = 0 as holdout
    from (select *, ('0x' || md5(consumer_id)[:8])::uinteger as number from paths where reason is null)
),

-- Equal spans are counted before they are expanded into days, which leaves far fewer rows to expand.
alike as (
    select
        fold, holdout, first_day, day, history, type, outcome,
        day < $horizon and start_date + day - 1 = $last_date::date as is_unfinished,
        count(*) as paths
    from counted_spans
    join folds using (path)
    group by all
)

select
    fold, holdout, today::smallint as day, history::hugeint as history,
    if(today = alike.day, type, null)::tinyint as type, if(today = alike.day, outcome, 0)::tinyint as outcome,
    today = alike.day and is_unfinished as is_unfinished,
    sum(paths)::bigint as days
from (select *, unnest(generate_series(first_day, day)) as today from alike) as alike
group by all;
