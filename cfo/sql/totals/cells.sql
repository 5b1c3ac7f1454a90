-- Grain: one row per (fold, holdout, day, history, type, outcome).
select fold, holdout, day, history, type, outcome, sum(days)::bigint as days
from counts
group by fold, holdout, day, history, type, outcome
order by fold, holdout, day, history, type, outcome;
