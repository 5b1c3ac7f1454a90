-- Grain: one row per distinct event. Rule 4: outside is 0 if it lies within its consumer's path.
-- Reads: mapped, paths.
create or replace temp table placed as
with joined as (
    select
        paths.path,
        mapped.occurred_at,
        mapped.event,
        mapped.type,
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
    join paths using (consumer_id)
)

select
    path, occurred_at, event, type, message, day, outside,
    if($has_receipts, any_value(message_id), null) as message_id,
    count(*)::integer as copies
from joined
group by path, occurred_at, event, type, message, day, outside;
