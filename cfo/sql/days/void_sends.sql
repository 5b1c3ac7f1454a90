-- Finds the rows that look like sends and are not: a delivery receipt for an email that is counted
-- already ('same_message'), and an email that never arrived ('not_received').
-- Grain: one row per such 'sent' or 'delivered' row of placed, whose rowid is `id`.
-- Each `coalesce` below matches by message id where both rows have one, and otherwise by time and type.
-- $other is the number of the type 'other', which a row with no label has.
-- A `path` stands for one consumer. 'aside' is transactional or test mail, and 'background' is mail that
-- cfo does not choose. A failure is a 'bounce' (hard), 'undelivered' (soft) or 'dropped' (never sent).
-- reads: placed
-- makes: void_sends
create or replace temp table void_sends as
with past_events as not materialized (
    select rowid as id, * from placed where place <> 'in_the_future'
),

-- Finds the delivery receipts of logged sends. Without message ids, a receipt follows its send within
-- three days.
second_records as (
    select delivery.id
    from past_events as delivery
    semi join past_events as send
        on send.path = delivery.path
        and send.event in ('sent', 'aside', 'background')
        and coalesce(
            send.message = delivery.message,
            send.occurred_at between delivery.occurred_at - interval 3 days and delivery.occurred_at
            and delivery.type in (send.type, $other)
        )
    where delivery.event = 'delivered'
),

-- Finds the send that each failure belongs to, which is the latest that fits. Several emails can share
-- one message id, so a failure must also follow its send closely.
failures as (
    select
        failure.event = 'undelivered' as is_temporary,
        failure.occurred_at as failed_at,
        arg_max(send.id, (send.occurred_at, send.type, send.message, send.event)) as id
    from past_events as failure
    join past_events as send
        on send.path = failure.path
        and (send.event = 'sent' or send.event = 'delivered' and failure.event <> 'undelivered')
        and coalesce(
            send.message = failure.message and send.occurred_at between
                failure.occurred_at - if(send.event = 'sent', interval 7 days, interval 1 day)
                and failure.occurred_at + interval 1 hour,
            send.occurred_at between
                failure.occurred_at - if(failure.event = 'dropped', interval 1 hour, interval 3 days)
                and failure.occurred_at
            and send.type = coalesce(failure.type, send.type)
        )
    where failure.event in ('bounce', 'dropped', 'undelivered') and send.id not in (select id from second_records)
    group by failure.id, is_temporary, failed_at
),

-- A failed email did arrive if it was delivered, opened or clicked after a temporary failure, or if it
-- was opened or clicked before a lasting one.
never_received as (
    select send.id
    from failures
    join past_events as send using (id)
    anti join past_events as proof
        on proof.path = send.path
        and proof.occurred_at >= send.occurred_at
        and coalesce(proof.message = send.message, is_temporary and proof.occurred_at <= send.occurred_at + interval 3 days
            and send.type = coalesce(nullif(proof.type, $other), send.type))
        and if(
            is_temporary,
            proof.event in ('delivered', 'open', 'click'),
            proof.event in ('open', 'click') and proof.occurred_at < failed_at
        )
)

select id, 'same_message' as reason from second_records
union
select id, 'not_received' as reason from never_received;
