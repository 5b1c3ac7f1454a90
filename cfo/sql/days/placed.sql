-- Grain: one row per distinct event. Rule 4: outside is 0 if it lies within its consumer's path.
-- Reads: mapped, paths. The copies that it drops stay in duplicates.
create or replace temp table placed as
select
    paths.path,
    mapped.occurred_at,
    mapped.event,
    mapped.type,
    mapped.is_flag,
    mapped.message,
    mapped.message_id,
    (mapped.date - paths.start_date + 1)::integer as day,
    case
        when mapped.is_future then 1
        when paths.reason is not null then 2
        when day < 1 then 3
        when mapped.occurred_at > paths.converted_at and paths.ending = 3 then 4
        when day > paths.last_day then if(paths.ending = 4, 5, 6)
        else 0
    end::tinyint as outside  -- named in totals/tallies.sql
from mapped
join paths using (consumer_id);

-- Most events have no copy, and a hash finds the few that may at a third of the cost.
create or replace temp table duplicates as
with hashed as not materialized (
    select rowid as id, *, hash(path, occurred_at, event, type, message) as digest from placed
)

select id, path
from hashed
semi join (select digest from hashed group by digest having count(*) > 1) using (digest)
qualify row_number() over (partition by path, occurred_at, event, type, message) > 1;

delete from placed where rowid in (select id from duplicates);
