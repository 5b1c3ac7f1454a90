-- A small load is one Parquet file.
copy (from new_events) to $target (format parquet);
