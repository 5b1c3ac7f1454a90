-- Records that the mailer has released these recipients from the holdout of $stream.
-- A recipient is the id or address by which the mailer knows a person.
-- reads: recipients
-- stored: holdout_syncs
delete from holdout_syncs where stream = $stream and recipient in (select recipient from recipients);
