-- Grain: one row per path of this part of the log that reached a send time.
-- reads: cut_paths
select path, consumer_id, start_date, last_day from cut_paths where last_day > 0;
