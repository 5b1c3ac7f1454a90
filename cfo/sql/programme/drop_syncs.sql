-- Notes that the mailer has released these recipients.
-- reads: recipients
-- stored: holdout_syncs
delete from holdout_syncs where stream = $stream and recipient in (select recipient from recipients);
