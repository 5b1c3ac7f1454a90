-- Lists the times of the events that suppress someone. `stopping` has the word_id of those events.
-- Grain: one row per such event.
-- reads: stored_events, stopping
select occurred_at from stored_events semi join stopping using (word_id);
