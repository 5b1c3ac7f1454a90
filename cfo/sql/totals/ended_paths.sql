-- Grain: one row per settled consumer who has had mail long after their path ended, or with no path.
-- More such mail changes nothing but the count of rows under `place`, unless it has one of `messages`.
-- A failure belongs to a send of the week before (days/void_sends.sql), so "long after" is eight days.
-- reads: placed, paths
with ended as (
    select path, consumer_id, reason, ending, start_date + coalesce(last_day, 1) + 8 as late_from
    from paths
    where not provisional
),

mailed as (
    select path, max(date) as last_mailed, bool_or(event in ('sent', 'delivered')) as had_send
    from placed
    where place <> 'inside' and event in ('sent', 'delivered', 'background', 'aside')
    group by path
),

wanted as materialized (
    from ended join mailed using (path) where coalesce(last_mailed >= late_from, true)
),

earlier_messages as (
    select path, list(distinct message order by message) as messages
    from placed
    join (from wanted where reason is null) using (path)
    where message is not null and date < late_from
    group by path
)

select
    consumer_id,
    late_from,
    coalesce(reason::varchar, case ending when 3 then 'after_conversion' when 4 then 'after_unsubscribe' else 'after_horizon' end) as place,
    had_send,
    messages
from wanted
left join earlier_messages using (path);
