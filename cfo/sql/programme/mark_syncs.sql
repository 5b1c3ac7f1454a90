-- Records that the mailer holds these recipients for $stream or, unless $is_confirmed, that it may.
-- A recipient is the id or address by which the mailer knows a person. $place names the mailer and its list.
-- reads: recipients
-- stored: holdout_syncs
insert or replace into holdout_syncs select distinct $stream, recipient, $place, $is_confirmed from recipients;
