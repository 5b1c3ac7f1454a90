-- Grain: one row per path and first conversion (kind 0) or unsubscribe (1) within the horizon.
-- reads: paths, sends, email_days
-- makes: endings
create or replace temp table endings as
with events_of_note as (
    select path, consumer_id, 0 as kind, convert_day as day, converted_at as occurred_at,
        coalesce(unsubscribe_day >= convert_day, true) as is_reachable
    from paths where reason is null and convert_day <= $horizon
    union all
    select path, consumer_id, 1, unsubscribe_day, unsubscribed_at, coalesce(convert_day >= unsubscribe_day, true)
    from paths where reason is null and unsubscribe_day <= $horizon
),

-- A send that went in spite of the purchase shows the send time too.
first_sends as (
    select path, day, min(sends.occurred_at) as sent_at
    from sends
    semi join events_of_note using (path, day)
    group by path, day
)

select
    path, consumer_id, kind, day, is_reachable, started, previous, features,
    time_of_day(occurred_at, $zone) as happened,
    occurred_at < sent_at as is_before,  -- null with no send
    unit('send time:' || day || ':' || consumer_id) as draw
from with_clocks('events_of_note', $zone)
left join first_sends using (path, day);
