-- Marks the `called` emails as `unknown` just before their call to $mailer, so that they stay so if the
-- run is killed. Returns their ids, without those that have been settled meanwhile.
-- reads: called
-- stored: outbox
update outbox
set
    was_lost = was_lost or state = 'unknown',
    state = 'unknown', reason = 'the run ended before the answer', "at" = $now::timestamp,
    mailer = $mailer, attempts = attempts + 1
where not is_settled and id in (select id from called)
returning id;
