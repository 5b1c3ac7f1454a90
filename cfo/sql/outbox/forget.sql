-- Counts a date's emails that may have gone. If there are none, it deletes the others.
-- stored: outbox
delete from outbox
where date = $date::date and not exists (from outbox where date = $date::date and state in ('accepted', 'unknown'));

select count(*) from outbox where date = $date::date and state in ('accepted', 'unknown');
