-- Lists the keys of a JSON file, two levels deep, so that even one that first appears late becomes a
-- column.
-- Grain: one row per path, which is a list of one key or two.
-- reads: json_records
with keys as (
    select unnest(json_keys(record)) as key, unnest(record -> '$.*') as value from json_records
)

select distinct unnest([[key]] || [[key, inner_key] for inner_key in json_keys(value)]) as path
from keys
order by len(path), path
limit 1000;
