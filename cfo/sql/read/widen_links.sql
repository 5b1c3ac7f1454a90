-- Format 2 did not tell billing addresses from others.
alter table links add column if not exists is_billing boolean;
