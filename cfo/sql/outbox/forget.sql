-- Deletes the emails of $date for `cfo forget`, unless any of them may have gone.
-- Returns the number that may have gone.
-- stored: outbox
delete from outbox
where date = $date::date and not exists (from outbox where date = $date::date and state in ('accepted', 'unknown'));

select count(*) from outbox where date = $date::date and state in ('accepted', 'unknown');
