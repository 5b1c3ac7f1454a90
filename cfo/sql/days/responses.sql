-- Grain: one row per open or click inside a path. Rule 6: the send it belongs to, and if it counts.
-- reads: placed, sends, email_days, email_types
-- makes: responses
create or replace temp table responses as
with answers as (
    select rowid as id, * from placed where event in ('open', 'click') and place = 'inside'
),

-- Mail that is no day's action keeps its own responses. Background has the type 97, the rest 98.
owners as (
    select path, occurred_at, message, type, day, place from sends
    union all
    select path, occurred_at, message, if(event = 'aside', 98, 97), day, place
    from placed where event in ('aside', 'background') and place <> 'in_the_future'
),

-- The best send has the message id, is at or before the response, is nearest, and sorts first.
-- One number holds that order and, in its low bits, what is needed of the winner.
ranked as (
    select
        answers.id,
        min(
            (if(sends.message = answers.message, 0, 2) + (sends.occurred_at > answers.occurred_at)::integer)::hugeint
                * (1::hugeint << 100)
            + abs(epoch_us(answers.occurred_at) - epoch_us(sends.occurred_at))::hugeint * (1::hugeint << 32)
            + (sends.type::integer * 65536 + if(sends.place = 'inside', sends.day, 0))
        ) as best
    from answers
    join owners as sends
        on sends.path = answers.path
        and (
            sends.message = answers.message
            or (
                sends.occurred_at <= answers.occurred_at
                and sends.type = coalesce(answers.type, sends.type)
                and sends.place = 'inside'
            )
        )
    group by answers.id
),

attributed as (
    select
        answers.path,
        answers.provisional,
        answers.day,
        answers.occurred_at,
        answers.event,
        (best & 65535)::integer as send_day,
        (best >> 16 & 255)::tinyint as type,
        if(best >> 100 & 1 = 0 and not is_flag, (best >> 32 & (1::hugeint << 64) - 1)::bigint, null) as delay_us,
        epoch_us(answers.occurred_at) % 60000000 = 0 as on_the_minute
    from answers
    left join ranked using (id)
)

select
    attributed.path,
    attributed.provisional,
    attributed.send_day,
    attributed.type,
    attributed.occurred_at,
    greatest(attributed.day, attributed.send_day) as known_day,  -- rule 8
    if(attributed.event = 'click' and email_types.tracks_clicks, 2, 1)::tinyint as strength,
    attributed.event = 'click' as is_click,
    -- A delay of nothing between times rounded to the minute says nothing about scanners.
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
