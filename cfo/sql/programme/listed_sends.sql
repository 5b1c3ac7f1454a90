-- Grain: one row per marketing email to a person of the list.
-- reads: marketing_sends, listed_people
-- makes: listed_sends
create or replace temp table listed_sends as
select person, epoch(occurred_at) as "at", date, label from marketing_sends join listed_people using (consumer_id);
