-- Grain of endings: one row per path and first conversion (kind 0) or unsubscribe (1) within the horizon.
-- Reads: paths, sends, email_days, and the macros of clocks.sql.

-- Adds to rows of (path, day) what was known of the send time when the day began. Later sends are
-- no evidence: only those who did not buy have any.
create or replace temp macro with_clocks(days_table) as table
select
    wanted.*,
    time_of_day(started_at) as started,
    time_of_day(coalesce(earlier.sent_at, started_at)) as previous,
    features_of(wanted.day, start_date + wanted.day::integer - 1, started, coalesce(earlier.day, 0)) as features
from query_table(days_table) as wanted
join paths using (path)
asof left join (from email_days semi join query_table(days_table) using (path)) as earlier
    on earlier.path = wanted.path and earlier.day < wanted.day;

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
    time_of_day(occurred_at) as happened,
    occurred_at < sent_at as is_before,  -- null with no send
    ('0x' || md5('send time:' || day || ':' || consumer_id)[:13])::bigint / 2 ** 52 as draw
from with_clocks('events_of_note')
left join first_sends using (path, day);
