-- Grain: one row per row of a file that its earlier versions did not have.
-- Reads: parsed_rows, and earlier_events (what was stored from the same path).
set variable load_id = $load_id::integer;

create or replace temp view file_events as
select consumer_id, spelling, occurred_at, date, name, label, message_id, machine, problem
from parsed_rows;

create or replace temp macro new_events(first_version) as table
select getvariable('load_id') as load_id, * from file_events where first_version
union all
select getvariable('load_id') as load_id, *
from (from file_events except all select * exclude (load_id) from earlier_events)
where not first_version;
