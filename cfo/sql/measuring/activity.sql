-- Grain of mail_rows: one row per send of marketing mail, and per open or click of it, background included.
-- Of activity: one per person and instant at which they did what a metric counts.
-- reads: events, mail_words, mapped, signal_names
-- makes: mail_rows, activity
create or replace temp table mail_rows as
select consumer_id, occurred_at, date, mail_words.event, mail_words.label, hash(message_id) as message, message_id is not null as has_id, is_flag
from events
join mail_words using (word_id)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
    and ($keep_machines or not machine or mail_words.event not in ('open', 'click'));

create or replace temp table activity as
with answers as (
    from (from mail_rows where event in ('open', 'click')) as answer
    anti join (from mail_rows where event = 'aside' and has_id) using (consumer_id, message)
    -- As in days/responses.sql, a scanner answers within seconds, but a time to the minute cannot show that.
    anti join (from mail_rows where event = 'sent' and $scanner_seconds::bigint is not null) as send
        on send.consumer_id = answer.consumer_id and not answer.is_flag
        and epoch(answer.occurred_at - send.occurred_at) between 0 and $scanner_seconds::bigint
        and (answer.event = 'click' or answer.occurred_at > send.occurred_at or second(answer.occurred_at) > 0)
)

select consumer_id, occurred_at, date, 'opened' as metric, label from answers
union all
select consumer_id, occurred_at, date, 'clicked', label from answers where event = 'click'
union all
select consumer_id, occurred_at, date, name, null from mapped join signal_names using (type) where event = 'signal' and not is_future;
