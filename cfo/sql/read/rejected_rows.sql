-- Lists a file's unusable rows, for the table `rejects`. $problems are the problems that count, and $names
-- the event names whose rows matter.
-- Grain: one row per such row, with the start of the text that is at fault.
-- reads: parsed_rows
select
    row,
    if(name = '', 'no_event', problem) as reason,
    left(if(problem = 'mangled_consumer', consumer_id, coalesce(given(trimmed(time)), consumer_id)), 200) as text
from parsed_rows
where (list_contains($problems::varchar[], problem) or reason = 'no_event') and list_contains($names::varchar[], name)
order by row;
