-- Fetches the rows of the user's {query} whose {cursor}, a number, is null or at least the setting
-- cfo.since (since.sql). `position` is that number.
-- {columns} renames the columns to c0, c1 and so on, and {texts} casts each of those to text.
select {texts}, floor({cursor}::numeric)::bigint as position
from (
{query}
) as given ({columns})
where {cursor} is null or {cursor} >= coalesce(nullif(current_setting('cfo.since'), ''), '-9223372036854775807')::bigint
