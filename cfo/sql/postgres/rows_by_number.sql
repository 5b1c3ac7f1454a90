-- The rows from a number on, as text, each with its number.
select {texts}, floor({cursor}::numeric)::bigint as position
from (
{query}
) as given ({columns})
where {cursor} is null or {cursor} >= coalesce(nullif(current_setting('cfo.since'), ''), '-9223372036854775807')::bigint
