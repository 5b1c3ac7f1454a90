-- Grain: rows of (fold, holdout, day, history, type, outcome, is_unfinished), whose days add up.
-- A day is unfinished if the log's end cuts it short. MD5 is the same in every version of every library.
-- reads: counted_spans, paths
with folds as (
    select path, start_date, (number % 5)::tinyint as fold, number // 5 % 20 = 0 as holdout
    from (select *, ('0x' || md5(consumer_id)[:8])::uinteger as number from paths where reason is null)
),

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
