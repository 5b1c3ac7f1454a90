-- Counts the people and the conversions for each bucket of each attribute's values, so that
-- etl/checks/leakage.py can find attributes that give away the outcome.
-- Grain: that of totals/tallies.sql. The topics are 'attribute_consumers' and 'attribute_converted', and
-- a key is the bucket, a space and the attribute's name.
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
