-- A small load is one Parquet file.
-- reads: new_events
copy (from new_events) to $target (format parquet);
