-- Holds the events of a few wanted people in a table, so that the log is searched once, and not again by
-- each query that reads them. It then stands in for the view `events`.
-- Grain: that of days/events.sql.
-- reads: person_events, wanted_people
-- makes: few_events
create or replace temp table few_events as from person_events semi join wanted_people using (consumer_id);
