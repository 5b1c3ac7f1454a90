-- Deletes from the outbox the emails to the names in `gone`, which are being erased, whatever their
-- state.
-- reads: gone
-- stored: outbox
delete from outbox where consumer_id in (from gone) or lower(address) in (from gone);
