-- Lists the events that end paths, with what is known of the send time on their day. days/chances.sql
-- and days/action_days.sql then judge whether each came before that time.
-- Grain: one row per path and first conversion (kind 0) or unsubscribe (kind 1) within the horizon.
-- `is_reachable` is false if the other kind came on an earlier day, so that no email was due. `happened`
-- is the event's time of day in seconds. `with_clocks` (macros/clocks.sql) adds `started` and `previous`,
-- the times of day of the path's start and of the previous send, and the `features` that group like days.
-- reads: paths, sends, email_days
-- makes: endings
create or replace temp table endings as
with ending_events as (
    select path, consumer_id, 0 as kind, convert_day as day, converted_at as occurred_at,
        coalesce(unsubscribe_day >= convert_day, true) as is_reachable
    from paths where reason is null and convert_day <= $horizon
    union all
    select path, consumer_id, 1, unsubscribe_day, unsubscribed_at, coalesce(convert_day >= unsubscribe_day, true)
    from paths where reason is null and unsubscribe_day <= $horizon
),

-- An email may have gone on that day in spite of the event, and then it shows the send time.
first_sends as (
    select path, day, min(sends.occurred_at) as sent_at
    from sends
    semi join ending_events using (path, day)
    group by path, day
)

select
    path, consumer_id, kind, day, is_reachable, started, previous, features,
    time_of_day(occurred_at, $zone) as happened,
    occurred_at < sent_at as is_before,  -- null with no send
    -- A uniform random number that is the same in every run.
    unit('send time:' || day || ':' || consumer_id) as draw
from with_clocks('ending_events', $zone)
left join first_sends using (path, day);
