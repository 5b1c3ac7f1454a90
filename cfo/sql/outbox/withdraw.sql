-- Ends the attempts for some emails. One that may have gone stays unknown.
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

-- An email that never went counts toward no cap. A repeat does, for its twin.
update decisions
set withdrawn = true
from outbox
join stopped using (id)
where state = 'withdrawn' and why <> 'a repeat'
    and decisions.consumer_id = outbox.consumer_id and decisions.date = outbox.date;
