-- Grain: one row per row of several new files that were read as one.
-- Reads: full_rows, owners (row, load_id).
create or replace temp view new_events as
select load_id, full_rows.* exclude (row, time)
from full_rows
join owners using (row);
