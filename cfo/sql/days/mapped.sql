-- Grain: one row per stored event that means something and lies within since and until.
-- reads: events, meanings, undone
-- makes: mapped
create or replace temp table mapped as
select
    events.consumer_id,
    events.occurred_at,
    events.date,
    coalesce(undone.really, meanings.event) as event,
    meanings.type,
    meanings.is_flag,
    -- Compared only within a consumer, so 64 bits are plenty, and far quicker than text.
    if(events.message_id is null, null, hash(events.message_id)) as message,
    if($has_orders, hash(reference, amount, refunded, details) >> 32, null)::uinteger as order_line,
    events.occurred_at > $now::timestamp
        and (meanings.event = 'signup' and events.date <= $signups_until::date) is not true as is_future
from events
join meanings using (word_id)
left join undone
    on undone.consumer_id = events.consumer_id and undone.occurred_at = events.occurred_at and undone.event = meanings.event
where events.problem is null
    and events.date between $since::date and $until::date
    and ($keep_machines or not events.machine or meanings.event not in ('open', 'click'));
