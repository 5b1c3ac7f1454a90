-- Grain: one row per (type, outcome).
select type, outcome, sum(days)::bigint as days from counts group by type, outcome;
