-- Rows to add to counts; compact.sql makes them one per (provisional, fold, holdout, day, history,
-- type, outcome). Reads: spans, folds. With $sign -1, they take these consumers away again.
with folded as (
    select provisional, fold, holdout, spans.* from spans join folds using (path)
),

quiet_stretches as (
    select provisional, fold, holdout, first_day, day, history, count(*) as paths
    from folded
    where first_day < day
    group by provisional, fold, holdout, first_day, day, history
),

quiet_days as (
    select provisional, fold, holdout, unnest(range(first_day, day))::smallint as day, history, paths
    from quiet_stretches
)

select provisional, fold, holdout, day, history, type, outcome, $sign * count(*) as days
from folded
group by provisional, fold, holdout, day, history, type, outcome
union all
select provisional, fold, holdout, day, history, null, 0, ($sign * sum(paths))::bigint
from quiet_days
group by provisional, fold, holdout, day, history;
