-- Lists the opens of the people on the list, by their number and with times in seconds. A click is an open too.
-- Grain: one row per open or click.
-- reads: mail_answers, present_people
select person, epoch(occurred_at) as "at" from mail_answers join present_people using (consumer_id);
