-- Grain: one row per path that reached at least one send time, for the tabular learners to replay.
-- reads: cut_paths
select path, consumer_id, start_date, last_day from cut_paths where last_day > 0;
