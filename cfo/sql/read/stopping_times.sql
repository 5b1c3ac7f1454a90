-- Grain: one row per event that bars someone.
-- reads: stored_events, stopping
select occurred_at from stored_events semi join stopping using (word_id);
