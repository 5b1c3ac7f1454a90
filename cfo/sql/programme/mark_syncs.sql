-- Notes that the mailer holds these recipients at $place or, unless $is_confirmed, that it may.
-- reads: recipients
-- stored: holdout_syncs
insert or replace into holdout_syncs select distinct $stream, recipient, $place, $is_confirmed from recipients;
