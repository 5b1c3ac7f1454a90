-- Grain: one row per (load_id, name, label, machine, problem, date).
-- Reads: events. All that must be known of the whole log can be read from this small table.
select load_id, name, label, machine, problem, date, count(*) as rows, min(occurred_at) as first_at
from events
group by load_id, name, label, machine, problem, date
order by load_id, name, label, machine, problem, date;
