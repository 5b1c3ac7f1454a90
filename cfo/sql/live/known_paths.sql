-- Grain: one row per path of this part of the log. Reads: paths.
select path, consumer_id, start_date, last_day from paths where reason is null;
