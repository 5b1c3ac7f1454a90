-- Grain: one row per event of the folders that are merged. Reads: events.
create or replace temp view new_events as from events;
