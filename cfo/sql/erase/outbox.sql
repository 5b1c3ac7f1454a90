-- Deletes the emails of erased names, whatever their state. Reads: gone.
delete from outbox where consumer_id in (from gone) or lower(address) in (from gone);
