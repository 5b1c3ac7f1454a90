-- Grain: one row per order or unsubscribe of `claimable` that a mailer would credit to an email, with its label.
-- Each part of the log repeats the unsubscribes that name their email.
-- An order goes to the email that was last opened or clicked in the $attribution_days before it.
-- A row that names no email belongs to the send with its message id, or else to the latest.
-- reads: marketing_sends, mail_answers, claimable
with touched as (
    select id, max((answer.occurred_at, answer.event = 'click', answer.label, if(has_id, answer.message, null))) as touch
    from claimable
    join mail_answers as answer
        on answer.consumer_id = claimable.consumer_id
        and answer.occurred_at between claimable.occurred_at - to_days($attribution_days::integer) and claimable.occurred_at
    where kind = 'order'
    group by id
),

claims as materialized (
    select id, consumer_id, touch[1] as occurred_at, touch[3] as label, touch[4] as message from touched join claimable using (id)
    union all
    select id, consumer_id, occurred_at, label, message from claimable where kind = 'unsubscribe'
)

select id, label from claims where label is not null
union all
select id, arg_max(send.label, ((send.message = claims.message) is true, send.occurred_at, send.label))
from (from claims where label is null) as claims
join marketing_sends as send on send.consumer_id = claims.consumer_id and send.occurred_at <= claims.occurred_at
group by id;
