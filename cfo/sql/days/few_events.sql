-- Grain: that of events.sql. Those of a few people are found once, and not by each rule anew.
-- reads: person_events, wanted_people
-- makes: few_events
create or replace temp table few_events as from person_events semi join wanted_people using (consumer_id);
