-- One row: whether the provider named $mailer has ever accepted an email, at any URL.
-- stored: outbox
select exists (from outbox where state = 'accepted' and starts_with(mailer, $mailer || ' '));
