-- Credits each order and unsubscribe of `claimable` to an email, as a mailer would (last-touch attribution).
-- An order goes to the email that was last opened or clicked in the $attribution_days before it.
-- If that response, or an unsubscribe, names no email, it belongs to the send with its message id, or
-- else to the latest send. A label is the name of an email, here as a number.
-- `mail_answers` has the opens and clicks that people made on marketing mail.
-- Grain: one row per order or unsubscribe that is credited, with that label. An unsubscribe that names its
-- email is repeated in every part of the log, so the caller drops duplicates.
-- reads: marketing_sends, mail_answers, claimable
with
-- This is each order's last response, as (time, is a click, label, message id). The largest such tuple is
-- the latest, and a click beats an open at the same instant.
last_touches as (
    select id, max((response.occurred_at, response.event = 'click', response.label, if(has_id, response.message, null))) as touch
    from claimable
    join mail_answers as response
        on response.consumer_id = claimable.consumer_id
        and response.occurred_at between claimable.occurred_at - to_days($attribution_days::integer) and claimable.occurred_at
    where kind = 'order'
    group by id
),

-- This has each claim's time, label and message id: those of an order's last touch, or an unsubscribe's own.
claims as materialized (
    select id, consumer_id, touch[1] as occurred_at, touch[3] as label, touch[4] as message
    from last_touches
    join claimable using (id)
    union all
    select id, consumer_id, occurred_at, label, message from claimable where kind = 'unsubscribe'
)

select id, label from claims where label is not null
union all
-- A claim with no label takes that of an earlier send: the one with its message id, or else the latest.
select id, arg_max(send.label, ((send.message = claims.message) is true, send.occurred_at, send.label))
from (from claims where label is null) as claims
join marketing_sends as send on send.consumer_id = claims.consumer_id and send.occurred_at <= claims.occurred_at
group by id;
