-- Grain: one row per stored event that means something and lies within since and until.
-- Reads: events, undone, meanings (load_id, name, label -> event, type; a type is a number from 0).
create or replace temp table mapped as
select
    events.consumer_id,
    events.occurred_at,
    events.date,
    if(undone.event is null, meanings.event, if(meanings.event = 'convert', 'void', 'undone')::event_kind) as event,
    meanings.type,
    meanings.is_flag,
    -- Compared only within a consumer, so 64 bits are plenty, and far quicker than text.
    if(events.message_id is null, null, hash(events.message_id)) as message,
    if($has_receipts, events.message_id, null) as message_id,
    events.occurred_at > $now::timestamp
        and (meanings.event = 'signup' and events.date <= $signups_until::date) is not true as is_future
from events
join meanings using (load_id, name, label)
left join undone
    on undone.consumer_id = events.consumer_id and undone.occurred_at = events.occurred_at and undone.event = meanings.event
where events.problem is null and meanings.event is not null
    and events.date between $since::date and $until::date
    and ($keep_machines or not events.machine or meanings.event not in ('open', 'click'));
