-- Grain: one row per unreadable row of a file, among events that mean something or have no name.
-- reads: parsed_rows
select
    row,
    if(name = '', 'no_event', problem) as reason,
    left(if(problem = 'mangled_consumer', consumer_id, coalesce(given(trimmed(time)), consumer_id)), 200) as text
from parsed_rows
where (list_contains($problems::varchar[], problem) or reason = 'no_event') and list_contains($names::varchar[], name)
order by row;
