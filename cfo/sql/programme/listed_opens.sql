-- Grain: one row per open or click by a person of the list.
-- reads: mail_answers, present_people
select person, epoch(occurred_at) as "at" from mail_answers join present_people using (consumer_id);
