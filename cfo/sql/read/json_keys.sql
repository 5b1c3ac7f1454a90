-- Grain: one row per key of any record, or of an object in it, however late it first appears.
-- reads: json_records
with keys as (
    select unnest(json_keys(record)) as key, unnest(record -> '$.*') as value from json_records
)

select distinct unnest([[key]] || [[key, inner_key] for inner_key in json_keys(value)]) as path
from keys
order by len(path), path
limit 1000;
