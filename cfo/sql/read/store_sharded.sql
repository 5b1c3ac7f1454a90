-- A large load is split by consumer, so that the rules can run on a part of the log at a time.
-- By default DuckDB holds rows back until each shard has half a million, and spills them to disk.
set partitioned_write_flush_threshold = 16384;

copy (from sharded_events)
to $target (format parquet, partition_by shard, dictionary_size_limit 500, write_bloom_filter false, row_group_size 50000);
