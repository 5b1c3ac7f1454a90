-- Makes these recipients all that the mailer holds, or may hold, of $stream. They are now at $place.
-- reads: recipients
-- stored: holdout_syncs
delete from holdout_syncs where stream = $stream;

insert into holdout_syncs select $stream, recipient, $place, bool_and(is_confirmed) from recipients group by recipient;
