-- Grain: one row per unreadable row of a file, among events that mean something or have no name.
-- Reads: parsed_rows.
select
    row,
    if(split_part(name, chr(30), 1) = '', 'no_event', problem) as reason,
    left(if(problem = 'mangled_consumer', consumer_id, coalesce(time, consumer_id)), 200) as text
from parsed_rows
where (list_contains($problems::varchar[], problem) or reason = 'no_event') and list_contains($names::varchar[], name)
order by row;
