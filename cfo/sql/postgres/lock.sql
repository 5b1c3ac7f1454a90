-- One writer of a table at a time, even before it exists.
select pg_advisory_xact_lock(hashtext($1))::text, to_regclass($1) is null as is_new
