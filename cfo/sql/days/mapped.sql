-- Grain: one row per stored event that means something and lies within since and until.
-- Reads: events, meanings (load_id, name, label -> event, type; a type is a number from 0).
create or replace temp table mapped as
select
    events.consumer_id,
    events.occurred_at,
    events.date,
    meanings.event,
    meanings.type,
    -- Compared only within a consumer, so 64 bits are plenty, and far quicker than text.
    if(events.message_id is null, null, hash(events.message_id)) as message,
    if($has_receipts, events.message_id, null) as message_id,
    events.occurred_at > $now::timestamp
        and (meanings.event = 'signup' and events.date <= $signups_until::date) is not true as is_future
from events
join meanings using (load_id, name, label)
where events.problem is null
    and events.date between $since::date and $until::date
    and ($keep_machines or not events.machine or meanings.event not in ('open', 'click'));
