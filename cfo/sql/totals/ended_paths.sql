-- Notes the consumers whose further mail can simply be counted, without working out their days again.
-- totals/late_mail.sql reads the stored result. It is only a shortcut: a consumer who is not in it is
-- redone in full.
-- A consumer is provisional if the mere passing of time can change their days.
-- Grain: one row per consumer who is not provisional, and who has had mail long after their path ended
-- or with no path at all.
-- Mail from the date `late_from` on (null with no path) only adds to the count of rows left out under
-- `place`, unless it has one of the earlier `messages` ids. A failure can void a send of the week before
-- (days/void_sends.sql), so late_from is eight days after the path's end.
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
    -- An ending of 3 is a conversion, and 4 an unsubscribe.
    coalesce(
        reason::varchar,
        case ending when 3 then 'after_conversion' when 4 then 'after_unsubscribe' else 'after_horizon' end
    ) as place,
    had_send,
    messages
from wanted
left join earlier_messages using (path);
