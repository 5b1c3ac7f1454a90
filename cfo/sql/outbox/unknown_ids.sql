-- Grain: one row per email that the log shows under one of cfo's ids, and that the outbox does not
-- have.
-- reads: logged_ids
-- stored: outbox
select id, sent_at from logged_ids anti join outbox using (id);
