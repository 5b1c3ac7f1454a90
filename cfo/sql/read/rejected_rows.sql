-- Grain: one row per unreadable row of a file, among events that mean something or have no name.
-- Reads: parsed_rows.
select
    row,
    if(name = '', 'no_event', problem) as reason,
    left(if(problem = 'mangled_consumer', consumer_id, coalesce(time, consumer_id)), 200) as text
from parsed_rows
where (list_contains($problems::varchar[], problem) or name = '') and list_contains($names::varchar[], name)
order by row;
