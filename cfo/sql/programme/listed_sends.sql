-- Lists the marketing emails that went to the people on the list, by their number and with times in seconds.
-- Grain: one row per email.
-- reads: marketing_sends, present_people
select person, epoch(occurred_at) as "at", label from marketing_sends join present_people using (consumer_id) where label is not null;
