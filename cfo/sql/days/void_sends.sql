-- Grain: one row per 'sent' or 'delivered' row of placed that is not a send of its own.
-- Reads: placed. Without message ids, a receipt follows its send within three days.
create or replace temp table void_sends as
with known as not materialized (
    select rowid as id, * from placed where $has_receipts and outside <> 1
),

second_records as (
    select delivery.id
    from known as delivery
    semi join known as send
        on send.path = delivery.path
        and send.event = 'sent'
        and coalesce(
            send.message_id = delivery.message_id,
            send.occurred_at between delivery.occurred_at - interval 3 days and delivery.occurred_at
            and delivery.type in (send.type, $other)
        )
    where delivery.event = 'delivered'
),

never_received as (
    select arg_max(send.id, (send.occurred_at, send.type, send.message_id, send.event)) as id
    from known as failure
    join known as send
        on send.path = failure.path
        and send.event in ('sent', 'delivered')
        and coalesce(
            -- SendGrid leaves the id's prefix off some drops.
            send.message_id = failure.message_id or suffix(send.message_id, '.' || failure.message_id),
            send.occurred_at between
                failure.occurred_at - if(failure.event = 'bounce', interval 3 days, interval 1 hour)
                and failure.occurred_at
            and send.type = coalesce(failure.type, send.type)
        )
    where failure.event in ('bounce', 'dropped') and send.id not in (select id from second_records)
    group by failure.id
)

select id, 'same_message' as reason from second_records
union
select id, 'not_received' as reason from never_received;

create or replace temp view sends as
select placed.*
from placed
anti join void_sends on placed.rowid = void_sends.id
where event in ('sent', 'delivered') and outside <> 1;
