-- Grain: one row per 'sent' or 'delivered' row of placed that is not a send of its own.
-- Without message ids, a receipt follows its send within three days.
-- reads: placed
-- makes: void_sends
create or replace temp table void_sends as
with known as not materialized (
    select rowid as id, * from placed where place <> 'in_the_future'
),

second_records as (
    select delivery.id
    from known as delivery
    semi join known as send
        on send.path = delivery.path
        and send.event in ('sent', 'aside', 'background')
        and coalesce(
            send.message = delivery.message,
            send.occurred_at between delivery.occurred_at - interval 3 days and delivery.occurred_at
            and delivery.type in (send.type, $other)
        )
    where delivery.event = 'delivered'
),

-- A message id can name every copy of a message, so a failure must also follow its send closely.
failures as (
    select
        failure.event = 'undelivered' as is_temporary,
        failure.occurred_at as failed_at,
        arg_max(send.id, (send.occurred_at, send.type, send.message, send.event)) as id
    from known as failure
    join known as send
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

-- It did arrive if it was delivered after a temporary failure, or answered before a lasting one.
never_received as (
    select send.id
    from failures
    join known as send using (id)
    anti join known as proof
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
