-- Waits until no other transaction is writing the table named $1, and says whether it has yet to be
-- created. An advisory lock works even before the table exists.
select pg_advisory_xact_lock(hashtext($1))::text, to_regclass($1) is null as is_new
