-- One row: whether every email in the outbox is settled, so that none is left to try.
-- stored: outbox
select not exists (from outbox where not is_settled);
