-- Grain of mail_rows: one row per send of marketing mail, and per open or click of it, background included.
-- Of mail_answers: one per open or click that a person made.
-- reads: events, mail_words
-- makes: mail_rows, mail_answers
create or replace temp table mail_rows as
select consumer_id, occurred_at, date, mail_words.event, mail_words.label, hash(message_id) as message, message_id is not null as has_id, is_flag
from events
join mail_words using (word_id)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
    and ($keep_machines or not machine or mail_words.event not in ('open', 'click'));

create temp view mail_answers as
from (from mail_rows where event in ('open', 'click')) as answer
anti join (from mail_rows where event = 'aside' and has_id) using (consumer_id, message)
-- As in days/responses.sql, a scanner answers within seconds, but a time to the minute cannot show that.
anti join (from mail_rows where event = 'sent' and $scanner_seconds::bigint is not null) as send
    on send.consumer_id = answer.consumer_id and not answer.is_flag
    and epoch(answer.occurred_at - send.occurred_at) between 0 and $scanner_seconds::bigint
    and (answer.event = 'click' or answer.occurred_at > send.occurred_at or second(answer.occurred_at) > 0);
