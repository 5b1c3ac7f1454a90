-- These views read the stored events, each building on the one before. `events` in storing/loads.py sets
-- the parameters, and skips a view that would change nothing.
-- Grain of each: one row per stored event.
-- reads: wanted_loads
-- makes: parquet_events, unmarked_events, written_events, stored_events

-- The rows of $files. If set, $shards (the first and the last) and $event_names narrow them.
create temp view parquet_events as
select * replace (
    coalesce(machine, false) as machine, coalesce(is_billing, false) as is_billing, coalesce(is_test, false) as is_test,
    coalesce(is_other_channel, false) as is_other_channel, coalesce(is_unsubscribe_link, false) as is_unsubscribe_link
)
from read_parquet($files, union_by_name = true, hive_partitioning = false)
where ($shards is null or shard_of(consumer_id) between ($shards::integer[])[1] and ($shards::integer[])[2])
    and ($event_names is null or list_position($event_names::varchar[], name) is not null);

-- The loads in $marked_loads are of an old format, which kept several columns inside `name`. This splits them.
create temp view unmarked_events as
select * exclude (parts) replace (
    coalesce(parts.name, name) as name, coalesce(parts.statuses, statuses) as statuses, coalesce(parts.kind, kind) as kind,
    coalesce(parts.answers, answers) as answers, is_test or parts.is_test is true as is_test,
    is_other_channel or parts.is_other_channel is true as is_other_channel,
    is_unsubscribe_link or parts.is_unsubscribe_link is true as is_unsubscribe_link
)
from (select *, if(contains(name, chr(30)) and load_id in $marked_loads::integer[], unmarked(name), null) as parts from parquet_events);

-- Several loads may share a file, so this keeps only the wanted ones.
create temp view written_events as
from unmarked_events semi join wanted_loads using (load_id);

-- Adds word_id, the key of the vocabulary, and gives each of $prefixed_loads its entry of $prefixes. A prefix goes
-- only before an id of digits alone, since no other can be mistaken for another system's.
create temp view stored_events as
select
    * exclude (prefix) replace (
        if(prefix is not null and regexp_full_match(consumer_id, '[0-9]+'), prefix || consumer_id, consumer_id) as consumer_id,
        if(prefix is not null and regexp_full_match(alias, '[0-9]+'), prefix || alias, alias) as alias
    ),
    hash(load_id, label, wording_of(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers)) as word_id
from (select *, ($prefixes::varchar[])[list_position($prefixed_loads::integer[], load_id)] as prefix from written_events);
