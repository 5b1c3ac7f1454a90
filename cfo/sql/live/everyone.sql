-- Grain: one row per consumer whose path has started, as on their first day.
-- reads: paths
select consumer_id, 1 as day from paths where start_date is not null;
