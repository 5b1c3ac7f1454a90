-- Profiles the columns that have no role, which the caller reads as attributes, so that `cfo init` can
-- propose some.
-- Grain: one row per event name among $names, and column that has a value on its rows.
-- `numbers` is the share of values that are numbers, and `unusable` the share that are addresses, times or
-- JSON.
-- reads: source_rows
with entries as (
    select name, unnest(map_entries(attributes)) as entry from source_rows where list_contains($names::varchar[], name)
)

select
    name,
    entry.key as "column",
    count(*) as filled,
    count(distinct entry.value) as "distinct",
    avg(regexp_full_match(bare_amount(entry.value), '[(+-]?[.,]?\d[\d.,]*(?i:e[+-]?\d\d?)?[)-]?')::integer) as numbers,
    avg(regexp_matches(entry.value, '@|^\d{4}-\d\d-\d\d|\d:\d\d|^[\[{]')::integer) as unusable
from entries
where trim(entry.value) <> ''
group by all
order by all;
