-- Grain: one row per (provisional, fold, holdout, day, history, type, outcome), before compact.sql.
-- Reads: spans, paths. With $sign -1, the rows take these consumers away again.
with hashed as (
    -- MD5 is the same in every version of every library.
    select path, provisional, ('0x' || md5(consumer_id)[:8])::uinteger as number
    from paths
    where reason is null
),

folded as (
    select path, provisional, (number % 5)::tinyint as fold, number // 5 % 20 = 0 as holdout
    from hashed
),

alike as (
    select provisional, fold, holdout, first_day, day, history, type, outcome, count(*) as paths
    from spans
    join folded using (path)
    group by provisional, fold, holdout, first_day, day, history, type, outcome
),

expanded as (
    select
        provisional, fold, holdout, history, paths,
        unnest(generate_series(first_day, day))::smallint as today,
        day, type, outcome
    from alike
)

select
    provisional, fold, holdout, today, history,
    if(today = day, type, null) as todays_type,
    if(today = day, outcome, 0) as todays_outcome,
    ($sign * sum(paths))::bigint as days
from expanded
group by provisional, fold, holdout, today, history, todays_type, todays_outcome;
