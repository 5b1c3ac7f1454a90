-- A small load is one Parquet file.
copy (from new_events($first_version)) to $target (format parquet);
