-- Ends the attempts for some emails. One that may have gone stays unknown. Reads: stopped (id, why).
update outbox
set
    is_settled = true,
    state = case when was_lost or state = 'unknown' then 'unknown' when state = 'failed' and is_past then state else 'withdrawn' end,
    reason = if(was_lost or state = 'unknown' or state = 'failed' and is_past, reason, why),
    "at" = if(state = 'waiting', $now::timestamp, "at")
from stopped
where stopped.id = outbox.id and not is_settled;
