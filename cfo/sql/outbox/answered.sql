-- Stores the mailer's `answers`, which came at $now. Their outcomes are those of mailers/messages.py.
-- Once an answer has been lost, the email may have gone, so only an acceptance takes it out of
-- `unknown`. An email that was not taken becomes `failed`, but is not settled, and so is tried again.
-- reads: answers
-- stored: outbox
update outbox
set
    state = case when outcome = 'accepted' then 'accepted' when outcome = 'lost' or was_lost then 'unknown' else 'failed' end,
    reason = why,
    "at" = $now::timestamp,
    was_lost = was_lost or outcome = 'lost',
    is_settled = outcome in ('accepted', 'refused')
from answers
where answers.id = outbox.id and state <> 'withdrawn';
