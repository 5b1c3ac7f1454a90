-- A large load is split by consumer, so that the rules can run on a part of the log at a time.
copy (select *, (hash(consumer_id) % $shards)::utinyint as shard from new_events($first_version))
to $target (format parquet, partition_by shard, dictionary_size_limit 4000, row_group_size 50000);
