-- Picks out of the log the mail that `mail_words` lists. That includes background mail, such as newsletters.
-- The event 'aside' is a transactional send, and is_flag marks a response that has no time of its own.
--   $keep_machines      whether to keep the opens and clicks that the log marks as a machine's
--   $scanner_seconds    a response within so many seconds of a send is a scanner's; null turns that off
--   $since, $until and $now bound the rows that are read.
-- Grain of mail_rows: one row per send, open or click.
-- Grain of mail_answers: one row per open or click that a person made on marketing mail.
-- reads: events, mail_words
-- makes: mail_rows, mail_answers
create or replace temp table mail_rows as
select consumer_id, occurred_at, date, mail_words.event, mail_words.label, hash(message_id) as message, message_id is not null as has_id, is_flag
from events
join mail_words using (word_id)
where problem is null and date between $since::date and $until::date and occurred_at <= $now::timestamp
    and ($keep_machines or not machine or mail_words.event not in ('open', 'click'));

-- `message` is a hash of the mailer's id for the email. It means something only if has_id.
create temp view mail_answers as
from (from mail_rows where event in ('open', 'click')) as response
-- A response to a transactional email is left out.
anti join (from mail_rows where event = 'aside' and has_id) using (consumer_id, message)
-- So is a scanner's, as in days/responses.sql. An open in the same whole minute as its send is kept,
-- since the log's times may be rounded to the minute.
anti join (from mail_rows where event = 'sent' and $scanner_seconds::bigint is not null) as send
    on send.consumer_id = response.consumer_id and not response.is_flag
    and epoch(response.occurred_at - send.occurred_at) between 0 and $scanner_seconds::bigint
    and (response.event = 'click' or response.occurred_at > send.occurred_at or second(response.occurred_at) > 0);
