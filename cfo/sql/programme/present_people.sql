-- Grain: one row per person of the list who has any mail in this part of the log.
-- reads: listed_people, mail_rows
-- makes: present_people
create or replace temp table present_people as from listed_people semi join mail_rows using (consumer_id);
