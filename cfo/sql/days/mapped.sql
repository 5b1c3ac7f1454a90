-- Turns stored events, which are in the log's own words, into events of cfo's kinds (macros/kinds.sql).
-- All later steps from events to days read this table. A conversion or an unsubscribe that turned out to
-- be something else (days/undone.sql) gets the kind that it really has.
-- Grain: one row per stored event that has a meaning, can be read, and is dated from $since to $until.
-- Opens and clicks that are flagged as a machine's are left out, unless $keep_machines.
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
    -- Message ids are compared only within a consumer, so a 64-bit hash is enough, and far quicker than
    -- text.
    if(events.message_id is null, null, hash(events.message_id)) as message,
    -- This tells another line of an order from an exact copy of a row.
    if($has_orders, hash(reference, amount, refunded, details) >> 32, null)::uinteger as order_line,
    -- Sign-ups up to the date $signups_until count as known, so that their first email can be decided.
    events.occurred_at > $now::timestamp
        and (meanings.event = 'signup' and events.date <= $signups_until::date) is not true as is_future
from events
join meanings using (word_id)
left join undone
    on undone.consumer_id = events.consumer_id and undone.occurred_at = events.occurred_at and undone.event = meanings.event
where events.problem is null
    and events.date between $since::date and $until::date
    and ($keep_machines or not events.machine or meanings.event not in ('open', 'click'));
