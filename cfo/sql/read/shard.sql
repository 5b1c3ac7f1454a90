-- An expression: the consumer's shard, from 0 to 63.
-- From the hash's middle bits: DuckDB's own hash tables go by the others, and would be crowded.
((hash(consumer_id) >> 32) & 63)::utinyint
