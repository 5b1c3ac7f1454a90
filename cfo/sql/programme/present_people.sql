-- Cuts the list down to the people who have any mail in this part of the log, so that later joins are small.
-- Grain: one row per person.
-- reads: listed_people, mail_rows
-- makes: present_people
create or replace temp table present_people as from listed_people semi join mail_rows using (consumer_id);
