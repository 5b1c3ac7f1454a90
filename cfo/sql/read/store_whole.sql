-- Writes a small load's events to the Parquet file $target, with every column.
-- reads: no_events, new_events
copy (from no_events union all by name from new_events) to $target (format parquet);
