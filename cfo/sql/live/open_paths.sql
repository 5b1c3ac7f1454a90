-- Grain: one row per consumer of this part of the log whose path is open on $date.
-- Reads: paths, as known when that date began.
create or replace temp table open_paths as
select * from paths where reason is null and ending is null and start_date + last_day - 1 = $date::date;
