-- Grain: one row per event name among $names, and column that has a value on its rows.
-- Here the attributes are all the columns that have no role.
-- reads: source_rows
select
    name,
    entry.key as "column",
    count(*) as filled,
    count(distinct entry.value) as "distinct",
    avg(regexp_full_match(bare_amount(entry.value), '[(+-]?[.,]?\d[\d.,]*(?i:e[+-]?\d\d?)?[)-]?')::integer) as numbers,
    avg(regexp_matches(entry.value, '@|^\d{4}-\d\d-\d\d|\d:\d\d|^[\[{]')::integer) as not_traits
from (select name, unnest(map_entries(attributes)) as entry from source_rows where list_contains($names::varchar[], name))
where trim(entry.value) <> ''
group by all
order by all;
