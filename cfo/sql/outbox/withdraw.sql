-- Settles the `stopped` emails at the time $now, each for its reason `why`, so that none is tried
-- again.
-- They become `withdrawn`, but one that may have gone already stays `unknown`.
-- reads: stopped
-- stored: outbox, decisions
update outbox
set
    is_settled = true,
    state = if(was_lost or state = 'unknown', 'unknown', 'withdrawn'),
    reason = if(was_lost or state = 'unknown', reason, concat_ws(', after ', why, reason)),
    "at" = if(was_lost or state = 'unknown', "at", $now::timestamp)
from stopped
where stopped.id = outbox.id and not is_settled;

-- Its decision is withdrawn too, so that an email that never went counts toward no cap. The decision
-- of a repeat stays, since the person did get that date's other email.
update decisions
set withdrawn = true
from outbox
join stopped using (id)
where state = 'withdrawn' and why <> 'a repeat'
    and decisions.consumer_id = outbox.consumer_id and decisions.date = outbox.date;
