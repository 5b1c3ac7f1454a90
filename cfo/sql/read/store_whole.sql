-- A small load is one Parquet file. It too lacks the columns that its file cannot fill.
-- reads: new_events
copy (from new_events) to $target (format parquet);
