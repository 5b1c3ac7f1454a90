-- Keeps the rows that programme/own_events.sql reads, which are few beside the sends and opens. As a table,
-- they are found once, and not again by each query that reads `events`.
-- Grain: that of days/events.sql.
-- reads: person_events
-- makes: own_rows
create or replace temp table own_rows as from person_events;
