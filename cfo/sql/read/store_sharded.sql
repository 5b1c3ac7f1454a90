-- A large load is split by consumer, so that the rules can run on a part of the log at a time.
-- Each folder has $step shards, and is named for the first.
-- It lacks the columns that its file cannot fill, since writing nulls takes a quarter longer.
-- reads: new_events

-- By default DuckDB holds rows back until each shard has half a million, and spills them to disk.
set partitioned_write_flush_threshold = 16384;

copy (select *, (shard_of(consumer_id) // $step * $step)::utinyint as shard from new_events)
to $target (format parquet, partition_by shard, dictionary_size_limit 10000, write_bloom_filter false, row_group_size 50000);
