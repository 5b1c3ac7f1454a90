-- Grain: one row per row of a file that has not been read before. Reads: full_rows.
set variable load_id = $load_id::integer;

create or replace temp view new_events as
select getvariable('load_id') as load_id, * exclude (row, time) from full_rows;
