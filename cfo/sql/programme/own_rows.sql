-- Grain: that of days/events.sql. The few rows that are no mail are found once, and not by each rule anew.
-- reads: person_events
-- makes: own_rows
create or replace temp table own_rows as from person_events;
