-- Stores the mailer's answers. The outcomes are those of mailers/messages.py.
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
