-- Fetches the rows of the user's {query} whose {cursor}, a time, is null or at least the setting cfo.since
-- (since.sql). `position` is that time in seconds since 1970, and a time in the future counts as now.
-- {columns} renames the columns to c0, c1 and so on, and {texts} casts each of those to text.
select {texts}, floor(extract(epoch from least(coalesce({cursor}, 'epoch'), now())))::bigint as position
from (
{query}
) as given ({columns})
where {cursor} is null or {cursor} >= coalesce(to_timestamp(nullif(current_setting('cfo.since'), '')::bigint), '-infinity')
