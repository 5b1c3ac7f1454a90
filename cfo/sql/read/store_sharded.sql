-- Writes a large load's events to the folder $target, split by consumer, so that the log can be worked
-- through a part at a time. Each subfolder holds $step shards, and is named for the first.
-- The columns that the file cannot fill are left out, since writing their nulls takes a quarter longer.
-- reads: new_events

-- By default DuckDB holds rows back until each shard has half a million, and spills them to disk.
set partitioned_write_flush_threshold = 16384;

copy (select *, (shard_of(consumer_id) // $step * $step)::utinyint as shard from new_events)
to $target (format parquet, partition_by shard, dictionary_size_limit 10000, write_bloom_filter false, row_group_size 50000);
