-- Grain of orders: one row per consumer and order. Of undone: one per conversion or unsubscribe that
-- did not happen after all. Reads: events, meanings, loose_changes.
create or replace temp table order_rows as
select
    consumer_id, occurred_at, load_id, event, reference, coalesce(reference, occurred_at::varchar) as key,
    amount, refunded, currency, amount_problem, adds_up
from events
join (from meanings where event in ('convert', 'void', 'refund', 'cancel')) using (load_id, name, label)
where $has_orders and problem is null and occurred_at <= $now::timestamp;

create or replace temp table orders as
with versions as (
    select
        consumer_id, key, load_id,
        min(reference) as reference,
        min(occurred_at) as placed_at,
        if(bool_or(adds_up), sum(amount::decimal(28, 6))::double, max(amount)) as amount,
        max(refunded) as refunded,
        min(currency) as currency,
        min(amount_problem) as problem
    from order_rows
    where event = 'convert'
    group by consumer_id, key, load_id
),

latest as (
    select
        consumer_id, key,
        min(reference) as reference,
        min(placed_at) as placed_at,
        arg_max(amount, load_id) as amount,
        max(refunded) as refunded,
        arg_max(currency, load_id) as currency,
        min(problem) as problem
    from versions
    group by consumer_id, key
),

changes as (
    select distinct consumer_id, reference, event::varchar as event, occurred_at, amount, refunded, amount_problem
    from order_rows
    where event in ('refund', 'cancel')
    union by name
    select loose_changes.*, consumer_id
    from loose_changes
    join latest using (reference)
    where coalesce(occurred_at <= $now::timestamp, true)
),

-- By the order's id. Where either has none, it is the latest order before the change.
matched as (
    select changes.*, key
    from changes
    join latest on latest.consumer_id = changes.consumer_id
        and coalesce(latest.reference = changes.reference, placed_at <= occurred_at)
    qualify row_number() over (
        partition by changes.consumer_id, changes.reference, event, occurred_at, changes.amount, changes.refunded
        order by latest.reference = changes.reference desc nulls last, placed_at desc, key
    ) = 1
),

-- `refunded` is a running total, unless it stands for a negative amount.
changed as (
    select
        consumer_id, key,
        bool_or(event = 'cancel' or coalesce(amount, refunded) is null) as is_whole,
        greatest(max(refunded), sum(if(amount_problem = 'negative', refunded, if(refunded is null, amount, 0))::decimal(28, 6))::double)
            as given_back
    from matched
    group by consumer_id, key
)

select
    consumer_id, key, placed_at, currency, problem,
    coalesce(greatest(refunded, given_back), 0) as returned,
    amount - returned as amount,
    coalesce(is_whole or was_voided or returned > 0 and latest.amount - returned < 0.005, false) as is_void
from latest
left join changed using (consumer_id, key)
left join (select distinct consumer_id, key, true as was_voided from order_rows where event = 'void') using (consumer_id, key);

create or replace temp table undone as
with choices as (
    select consumer_id, occurred_at, date, event, reference, regexp_matches(name, '(?i)spam|complain') as is_complaint
    from events
    join (from meanings where event in ('unsubscribe', 'resubscribe')) using (load_id, name, label)
    where $has_resubscribes and problem is null and occurred_at <= $now::timestamp
)

select consumer_id, occurred_at, 'convert'::event_kind as event
from order_rows
join orders using (consumer_id, key)
where event = 'convert'
group by consumer_id, occurred_at
having bool_and(is_void)
union all
-- Only by rejoining the same list on the same day, and never a complaint.
select consumer_id, occurred_at, event
from choices as leaving
where event = 'unsubscribe'
group by consumer_id, occurred_at, event
having bool_and(not is_complaint and exists (
    from choices as back
    where back.event = 'resubscribe' and back.consumer_id = leaving.consumer_id and back.date = leaving.date
        and back.occurred_at > leaving.occurred_at and back.reference is not distinct from leaving.reference
));
