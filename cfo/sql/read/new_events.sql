-- Grain: one row per row of a file that has not been read before.
-- reads: parsed_rows
-- makes: new_events
create temp view new_events as
select $load_id::integer as load_id, * exclude (row, time) from parsed_rows;
