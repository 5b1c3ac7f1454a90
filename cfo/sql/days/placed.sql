-- Places each event on a day of its consumer's path, and removes duplicates. `place` is 'inside', or
-- else the reason why the event lies outside the path (rule 4 in docs/logs.md).
-- Grain of placed: one row per distinct event.
-- Grain of repeated: one row per further event with the same hash as another.
-- Grain of copies: one row per duplicate that was removed from placed.
-- A path is a consumer's run of days in the funnel. Purchases up to its `past_until` lie before it, though
-- they are on its first date.
-- As in days/paths.sql, `ending` is 3 for a conversion and 4 for an unsubscribe.
-- reads: mapped, paths
-- makes: placed, repeated, copies
create or replace temp table placed as
select
    paths.path,
    paths.provisional,
    mapped.occurred_at,
    mapped.date,
    mapped.event,
    mapped.type,
    mapped.is_flag,
    mapped.message,
    mapped.order_line,
    (mapped.date - paths.start_date + 1)::integer as day,
    case
        when mapped.is_future then 'in_the_future'::event_place
        when paths.reason is not null then paths.reason
        when day < 1 or mapped.event in ('convert', 'renewal') and mapped.occurred_at <= paths.past_until then 'before_signup'
        when mapped.occurred_at > paths.converted_at and paths.ending = 3 then 'after_conversion'
        when day > paths.last_day and paths.ending = 4 then 'after_unsubscribe'
        when day > paths.last_day then 'after_horizon'
        else 'inside'
    end as place
from mapped
join paths using (consumer_id);

-- Most events have no copy, and a hash finds the few that may at a third of the cost.
create or replace temp table repeated as
select digest
from (select hash(path, occurred_at, event, type, message) as digest from placed)
qualify digest = lag(digest) over (order by digest);

create or replace temp table copies as
select
    placed.rowid as id, provisional,
    -- Another line of the same order is removed too, but is not reported as a duplicate.
    event in ('convert', 'void', 'renewal', 'refund') and order_line is distinct from lag(order_line) over alike as is_another_line
from placed
semi join repeated on digest = hash(path, occurred_at, event, type, message)
window alike as (partition by path, occurred_at, event, type, message order by order_line)
qualify row_number() over alike > 1;

delete from placed where rowid in (select id from copies);
