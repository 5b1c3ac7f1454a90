-- Finds the commonest value of the attribute $name in the bucket $bucket, so that a warning can quote
-- it. The tallies keep only the buckets of values (`attribute_bucket` in macros/kinds.sql).
-- Grain: at most one row.
-- reads: written_events
select trim(attributes[$name]) as value
from written_events
where $bucket <> 'missing' and attribute_bucket(attributes[$name]) = $bucket
group by value
order by count(*) desc, value
limit 1;
