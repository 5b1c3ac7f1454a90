-- Grain: that of tallies.sql.
-- reads: paths, first_attributes
with by_bucket as (
    select
        provisional,
        attribute_bucket(entry.value) || ' ' || entry.key as key,
        count(*) as consumers,
        count(*) filter (where convert_day <= $horizon) as converted
    from (select path, unnest(map_entries(attributes)) as entry from first_attributes)
    join paths using (path)
    where reason is null
    group by all
)

select provisional, 'attribute_' || measure, key, amount
from by_bucket unpivot (amount for measure in (consumers, converted));
