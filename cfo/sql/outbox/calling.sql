-- Stored before the call, so that a kill leaves these unknown. Gives their ids.
-- reads: called
-- stored: outbox
update outbox
set
    was_lost = was_lost or state = 'unknown',
    state = 'unknown', reason = 'the run ended before the answer', "at" = $now::timestamp,
    mailer = $mailer, attempts = attempts + 1
where not is_settled and id in (select id from called)
returning id;
