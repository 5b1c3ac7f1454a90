-- Grain: one row per email of cfo's in the log that the outbox does not have.
-- reads: logged_ids
-- stored: outbox
select id, sent_at from logged_ids anti join outbox using (id);
