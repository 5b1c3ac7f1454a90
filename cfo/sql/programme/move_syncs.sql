-- Replaces the record of whom the mailer holds, or may hold, for $stream with these recipients.
-- A recipient is the id or address by which the mailer knows a person. $place names the mailer and its list.
-- reads: recipients
-- stored: holdout_syncs
delete from holdout_syncs where stream = $stream;

insert into holdout_syncs select $stream, recipient, $place, bool_and(is_confirmed) from recipients group by recipient;
