-- Lists the marketing emails that arrived, each once. A mailer may log one as sent and again as delivered.
-- Two rows are of one email if they have the same message id or, where an id is missing, the same label.
-- $has_receipts says whether the log has rows of both kinds.
-- Grain of marketing_sends: one row per email. Grain of failed_sends: one row per bounce or dropped send.
-- reads: mail_rows
-- makes: failed_sends, marketing_sends
-- As a table, this is known to be small, so the join below does not hash all the sends instead.
create or replace temp table failed_sends as from mail_rows where event = 'failed';

create or replace temp table marketing_sends as
with emails as (
    from (from mail_rows where event in ('sent', 'delivered')) as send
    -- A delivery is dropped if its own send is in the log.
    anti join (from mail_rows where event = 'sent' and $has_receipts) as earlier
        on send.event = 'delivered' and earlier.consumer_id = send.consumer_id
        and if(send.has_id and earlier.has_id, send.message = earlier.message, coalesce(send.label = earlier.label, true))
        and earlier.occurred_at between send.occurred_at - interval 3 days and send.occurred_at
    -- A send is dropped if it then failed.
    anti join failed_sends as failure
        on failure.consumer_id = send.consumer_id
        and if(send.has_id and failure.has_id, send.message = failure.message, coalesce(send.label = failure.label, true))
        and failure.occurred_at between send.occurred_at and send.occurred_at + interval 1 day
)

select consumer_id, occurred_at, any_value(date) as date, label, min(message) filter (where has_id) as message
from emails
group by consumer_id, occurred_at, label;
