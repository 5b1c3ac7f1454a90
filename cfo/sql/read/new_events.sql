-- Gives the events to store for a file that has not been read before, with the id $load_id.
-- Grain: one row per row of the file.
-- reads: parsed_rows
-- makes: new_events
create temp view new_events as
select $load_id::integer as load_id, * exclude (row, time) from parsed_rows;
