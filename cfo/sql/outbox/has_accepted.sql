-- One row: whether $mailer, at any address, has ever taken an email.
-- stored: outbox
select exists (from outbox where state = 'accepted' and starts_with(mailer, $mailer || ' '));
