-- Grain: one row per row of several new files that were read as one.
-- reads: parsed_rows, owners
-- makes: bundled_events
create temp view bundled_events as
select load_id, parsed_rows.* exclude (row, time) from parsed_rows join owners using (row);
