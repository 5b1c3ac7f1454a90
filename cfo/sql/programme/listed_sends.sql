-- Grain: one row per marketing email to a person of the list.
-- reads: marketing_sends, present_people
select person, epoch(occurred_at) as "at", label from marketing_sends join present_people using (consumer_id) where label is not null;
