-- Deletes the emails of erased names, whatever their state.
-- reads: gone
-- stored: outbox
delete from outbox where consumer_id in (from gone) or lower(address) in (from gone);
