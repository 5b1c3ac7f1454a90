-- Grain: one row per row of a file that its earlier versions did not have.
-- Reads: full_rows, and earlier_events (what was stored from the same path).
set variable load_id = $load_id::integer;

create or replace temp table this_version as
select * exclude (load_id) from earlier_events where false  -- for the order of the columns
union all by name
select * exclude (row, time) from full_rows;

-- A file that is overwritten each day is then not compared with its whole past.
set variable earliest = (select min(occurred_at) from this_version);

create or replace temp view new_events as
select getvariable('load_id') as load_id, *
from (
    from this_version
    except all
    select * exclude (load_id)
    from earlier_events
    where occurred_at >= getvariable('earliest') or occurred_at is null
);
