-- A large load is split by consumer, so that the rules can run on a part of the log at a time.
copy (select *, (hash(consumer_id) % $shards)::utinyint as shard from new_events)
to $target (format parquet, partition_by shard, dictionary_size_limit 500, write_bloom_filter false, row_group_size 50000);
