-- Deletes a date's emails that surely did not go, and counts the others.
-- stored: outbox
delete from outbox where date = $date::date and state not in ('accepted', 'unknown');

select count(*) from outbox where date = $date::date;
