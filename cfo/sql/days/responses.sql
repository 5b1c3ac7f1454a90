-- Attributes each open and click to a send, and decides whether it counts (rule 6 in docs/logs.md).
-- Grain: one row per open or click inside a path. `reason` says why it is left out, and is null if it
-- counts. `strength` is 2 for a click on a type with click tracking, and otherwise 1.
-- Responses within $scanner_seconds of their send are taken for a link scanner's.
-- A path is one consumer's run of days in the funnel, and `place` says whether an event is 'inside' it.
-- `email_days` has the one send that counts as each day's action. `provisional` is only passed on.
-- reads: placed, sends, email_days, email_types
-- makes: responses
create or replace temp table responses as
with opens_and_clicks as (
    select rowid as id, * from placed where event in ('open', 'click') and place = 'inside'
),

-- Lists the emails that a response can belong to. Mail that is never a day's action keeps its own
-- responses, under two numbers that no real type has: 97 for background mail, and 98 for transactional
-- or test mail ('aside').
owners as (
    select path, occurred_at, message, type, day, place from sends
    union all
    select path, occurred_at, message, if(event = 'aside', 98, 97), day, place
    from placed where event in ('aside', 'background') and place <> 'in_the_future'
),

-- A response can belong to a send with its message id, or to an earlier send of its type in the path.
-- Finds each response's best send. For speed, the order of preference and what is needed of the winner
-- are packed into one 128-bit number, whose minimum is the best send. From the highest bits down:
--   bit 101: 0 if the message ids match
--   bit 100: 0 if the send is at or before the response
--   bits 32 to 95: the microseconds between the two
--   bits 16 to 23: the send's type
--   bits 0 to 15: the send's day, or 0 if it lies outside the path
ranked as (
    select
        opens_and_clicks.id,
        min(
            (if(sends.message = opens_and_clicks.message, 0, 2) + (sends.occurred_at > opens_and_clicks.occurred_at)::integer)::hugeint
                * (1::hugeint << 100)
            + abs(epoch_us(opens_and_clicks.occurred_at) - epoch_us(sends.occurred_at))::hugeint * (1::hugeint << 32)
            + (sends.type::integer * 65536 + if(sends.place = 'inside', sends.day, 0))
        ) as best
    from opens_and_clicks
    join owners as sends
        on sends.path = opens_and_clicks.path
        and (
            sends.message = opens_and_clicks.message
            or (
                sends.occurred_at <= opens_and_clicks.occurred_at
                and sends.type = coalesce(opens_and_clicks.type, sends.type)
                and sends.place = 'inside'
            )
        )
    group by opens_and_clicks.id
),

-- Unpacks that number. The delay is unknown if the response is stamped before its send, or is a flag
-- with no time of its own.
attributed as (
    select
        opens_and_clicks.path,
        opens_and_clicks.provisional,
        opens_and_clicks.day,
        opens_and_clicks.occurred_at,
        opens_and_clicks.event,
        (best & 65535)::integer as send_day,
        (best >> 16 & 255)::tinyint as type,
        if(best >> 100 & 1 = 0 and not is_flag, (best >> 32 & (1::hugeint << 64) - 1)::bigint, null) as delay_us,
        epoch_us(opens_and_clicks.occurred_at) % 60000000 = 0 as on_the_minute
    from opens_and_clicks
    left join ranked using (id)
)

select
    attributed.path,
    attributed.provisional,
    attributed.send_day,
    attributed.type,
    attributed.occurred_at,
    -- The response enters the history after this day (rule 8).
    greatest(attributed.day, attributed.send_day) as known_day,
    if(attributed.event = 'click' and email_types.tracks_clicks, 2, 1)::tinyint as strength,
    attributed.event = 'click' as is_click,
    -- A click within 10 seconds looks like a scanner's. A delay of 0 does not, if times are rounded to
    -- the minute.
    is_click and delay_us <= 10000000 and not (delay_us = 0 and on_the_minute) as is_quick,
    case
        when attributed.send_day is null then 'no_matching_send'
        when attributed.type = 97 then 'background'
        when attributed.type = 98 then 'transactional'
        when attributed.send_day = 0 then 'send_outside_path'
        when email_days.type <> attributed.type then 'send_not_the_days_action'
        when delay_us <= $scanner_seconds::bigint * 1000000 and (is_click or delay_us > 0 or not on_the_minute)
            then if(is_click, 'scanner_click', 'scanner_open')
    end as reason
from attributed
left join email_days on email_days.path = attributed.path and email_days.day = attributed.send_day
left join email_types on email_types.type = attributed.type;
