-- Grain: one row per person whose path has started, with `day` set to 1, for trying out a `when`
-- condition.
-- reads: paths
select consumer_id, 1 as day from paths where start_date is not null;
