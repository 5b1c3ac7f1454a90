-- The rows from a time on, as text, each with its time in seconds. One in the future counts as now.
select {texts}, floor(extract(epoch from least(coalesce({cursor}, 'epoch'), now())))::bigint as position
from (
{query}
) as given ({columns})
where {cursor} is null or {cursor} >= coalesce(to_timestamp(nullif(current_setting('cfo.since'), '')::bigint), '-infinity')
