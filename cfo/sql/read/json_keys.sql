-- Grain: one row per key of any record, however late in the file it first appears.
select distinct unnest(json_keys(record)) as key from json_records order by key limit 1000;
