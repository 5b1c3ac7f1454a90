-- Gives each row the id of its own file's load, where several small files were read as one.
-- Grain: one row per row of those files. `owners` has the load_id of each row number.
-- reads: parsed_rows, owners
-- makes: bundled_events
create temp view bundled_events as
select load_id, parsed_rows.* exclude (row, time) from parsed_rows join owners using (row);
