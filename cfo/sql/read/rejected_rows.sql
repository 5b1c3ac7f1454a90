-- Grain: one row per unreadable row of a file, among events that mean something.
-- Reads: parsed_rows.
select
    row,
    problem as reason,
    left(if(problem = 'mangled_consumer', consumer_id, coalesce(time, consumer_id)), 200) as text
from parsed_rows
where list_contains($problems::varchar[], problem) and list_contains($names::varchar[], name)
order by row;
