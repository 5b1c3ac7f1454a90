-- At most one row: an attribute's commonest value in a bucket.
-- reads: written_events
select trim(attributes[$name]) as value
from written_events
where $bucket <> 'missing' and attribute_bucket(attributes[$name]) = $bucket
group by value
order by count(*) desc, value
limit 1;
