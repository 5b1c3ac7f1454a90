-- One row: whether no email is left to try.
-- stored: outbox
select not exists (from outbox where not is_settled);
