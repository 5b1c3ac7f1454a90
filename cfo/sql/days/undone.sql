-- Finds the conversions and unsubscribes that turned out to be something else. `really` says what:
-- 'void' or 'renewal' for a conversion that is no purchase, and 'undone' for an unsubscribe that was
-- taken back.
-- Grain: one row per consumer, instant and kind of event.
-- reads: events, meanings, no_purchases
-- makes: undone
create or replace temp table undone as
with choices as (
    select consumer_id, occurred_at, date, event, reference, regexp_matches(name, '(?i)spam|complain') as is_complaint
    from events
    join (from meanings where event in ('unsubscribe', 'resubscribe')) using (word_id)
    where $has_resubscribes and problem is null and occurred_at <= $now::timestamp
)

select consumer_id, occurred_at, 'convert'::event_kind as event, really
from no_purchases
union all
-- An unsubscribe is undone only by rejoining the same list (`reference`) later on the same date. A
-- complaint is never undone.
select consumer_id, occurred_at, event, 'undone'::event_kind
from choices as leaving
where event = 'unsubscribe'
group by consumer_id, occurred_at, event
having bool_and(not is_complaint and exists (
    from choices as back
    where back.event = 'resubscribe' and back.consumer_id = leaving.consumer_id and back.date = leaving.date
        and back.occurred_at > leaving.occurred_at and back.reference is not distinct from leaving.reference
));
