-- Grain of changes: one row per refund or cancellation, with the key of its order if it has one.
-- Of orders: one per consumer and order. Of order_doubts: one per guess that was made. Of no_purchases:
-- one per consumer and instant whose conversions are none.
-- reads: order_rows, order_ids, sales
-- makes: changes, orders, order_doubts, no_purchases
create or replace temp table changes as
with stated as (
    select
        consumer_id, feed, reports, role, occurred_at, is_dispute, gross, reference, parent,
        is_negative, is_negative and basis is not null as is_in_net,
        list_filter(list_prepend(parent, ids), lambda id: id is not null) as ids,
        if(is_negative or has_own_ids, concat(reference, ' ', line), line) as own_id,
        has_line_ids and line is not null as has_own_id,
        is_negative or has_own_ids as may_be_own,
        -- `refunded` is a running total, unless it stands for a negative amount.
        if(is_running and amount_problem is distinct from 'negative', refunded, null) as so_far,
        if(so_far is null, if(amount_problem = 'negative' or amount is null or refunded > 0, refunded, amount), null) as given,
        version
    from order_rows
    where role in ('refund', 'cancel', 'failed refund')
),

-- A refund with an id counts once, in its last version, and not at all if it failed.
distinct_changes as (
    select row_number() over () as number, * exclude (version)
    from (
        from stated
        window same as (
            partition by consumer_id, feed, own_id, coalesce(parent, reference), role = 'cancel',
                if(has_own_id, null, (occurred_at, given, so_far))
        )
        qualify row_number() over (
            same order by version desc nulls last, role = 'failed refund' desc, given desc, so_far desc, occurred_at, ids
        ) = 1
    )
    where role <> 'failed refund'
),

each_id as (
    select number, consumer_id, unnest(ids) as id, generate_subscripts(ids, 1) as position from distinct_changes
),

by_id as (
    select number, consumer_id, arg_min(key, position) as key
    from (
        select number, consumer_id, key, position from each_id join order_ids using (consumer_id, id)
        union all
        select number, order_ids.consumer_id, key, position from each_id join order_ids using (id) where each_id.consumer_id is null
    )
    group by number, consumer_id
),

-- Failing an id, it is the latest order before the change: of the same amount, or else large enough.
by_time as (
    select number, key, count(*) over (partition by number) > 1 or len(ids) > 0 and parent is null and not is_negative as is_guess
    from distinct_changes as change
    anti join by_id using (number)
    join sales using (consumer_id)
    where placed_at <= occurred_at and (
        len(ids) = 0 or not has_id or may_be_own and parent is null
        or reports = 'payments' and not has_charge and coalesce(change.gross = amount, true)
    )
    qualify row_number() over (
        partition by number
        order by is_void, (may_be_own and amount = given) is not true, (may_be_own and amount < given) is true, placed_at desc, key
    ) = 1
)

select
    change.* replace (coalesce(change.consumer_id, by_id.consumer_id) as consumer_id),
    coalesce(by_id.key, by_time.key) as key,
    may_be_own and is_guess as is_guess
from distinct_changes as change
left join by_id using (number)
left join by_time using (number);

create or replace temp table orders as
-- Two sources that each have a refund of one amount speak of the same refund.
with by_source as (
    select consumer_id, key, is_dispute, given, count(*) as times, bool_or(is_in_net) as is_in_net
    from changes
    where role = 'refund' and given is not null
    group by consumer_id, key, is_dispute, given, feed
),

by_amount as (
    select consumer_id, key, is_dispute, (given * max(times))::decimal(28, 6) as given, bool_or(is_in_net) as is_in_net
    from by_source
    group by consumer_id, key, is_dispute, by_source.given
),

added as (
    select
        consumer_id, key,
        sum(given) filter (where not is_dispute)::double as refunds,
        sum(given) filter (where is_dispute)::double as disputes,
        sum(given) filter (where is_in_net)::double as in_net
    from by_amount
    group by consumer_id, key
),

changed as (
    select consumer_id, key, bool_or(role = 'cancel' or coalesce(given, so_far) is null) as is_whole, max(so_far) as so_far
    from changes
    group by consumer_id, key
),

settled as (
    select
        *,
        coalesce(greatest(refunded, so_far, refunds), 0) + coalesce(disputes, 0) as back,
        coalesce(back > 0 and abs(gross - back - amount) < 0.005, false) as is_shown_net,
        -- More than the gross less its refunds is net of something else, such as tax.
        case basis
            when 'gross' then false
            when 'net' then coalesce(amount < gross - back + 0.005, true)
            else basis is not null or is_shown_net
        end as is_net,
        if(is_net, coalesce(in_net, 0), back) as taken
    from sales
    left join added using (consumer_id, key)
    left join changed using (consumer_id, key)
    where placed_at is not null
),

netted as (
    select
        consumer_id, key, placed_at, currency, problem, kind,
        least(back, if(is_net, greatest(gross, back), amount)) as returned,
        greatest(amount - taken, amount * 0) as amount,
        coalesce(settled.amount = 0 and back = 0 and not zero_counts, false) as is_free,
        coalesce(
            is_whole or settled.is_void or is_free or is_net and back > 0 and gross - back < 0.005
                or back > 0 and settled.amount - taken < 0.005 and (taken > 0 or basis is distinct from 'margin'),
            false
        ) as is_void,
        coalesce(doubt, if(is_net and back > taken and not is_shown_net and basis in ('net', 'margin'), 'net', null)) as doubt
    from settled
),

-- The first payment after a free trial is a purchase, whatever the shop calls it.
renewed as (
    select
        *,
        not is_void and case
            when bool_or(not is_void) over earlier then kind is not null
            else kind is not distinct from 'renewal' and bool_or(is_free) over earlier is not true
        end as is_renewal
    from netted
    window earlier as (partition by consumer_id order by placed_at, key rows between unbounded preceding and 1 preceding)
)

select *, not is_void and not is_renewal as is_purchase from renewed;

create temp view order_doubts as
select consumer_id, case when is_free then 'free' when not is_void then 'sold' end as doubt from orders
union all
select consumer_id, doubt from orders where not is_void
union all
select consumer_id, case when key is null then 'unmatched' when is_guess then 'guessed' end from changes where may_be_own;

create temp view no_purchases as
select consumer_id, occurred_at, if(bool_or(is_renewal), 'renewal', 'void')::event_kind as really
from (select distinct consumer_id, occurred_at from order_rows where stated_role = 'convert' and consumer_id is not null)
anti join (select consumer_id, placed_at as occurred_at from orders where is_purchase) using (consumer_id, occurred_at)
left join (select consumer_id, placed_at as occurred_at, is_renewal from orders) using (consumer_id, occurred_at)
group by consumer_id, occurred_at;
