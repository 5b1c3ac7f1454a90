-- Attaches refunds and cancellations to their orders, and works out what each order is finally worth and
-- whether it is a purchase. days/order_rows.sql and days/sales.sql come before it. The columns that
-- describe a row's file are explained in etl/days/order_words.py. In short, a `feed` is all the files of
-- one layout, and `reports` says whose they are: 'orders' a shop's, 'payments' a payment provider's and
-- 'mail' a mailer's. `key` is the id that all rows of one order were given, and `reference` a row's own.
-- Grain of changes: one row per refund or cancellation, with the key of its order if one was found.
-- Grain of orders: one row per consumer and order. Each is either void, a renewal or a purchase.
-- The views order_doubts and no_purchases are described where they are made, at the end.
-- reads: order_rows, order_ids, sales
-- makes: changes, orders, order_doubts, no_purchases
create or replace temp table changes as
with stated as (
    select
        consumer_id, feed, reports, role, occurred_at, is_dispute, gross, reference, parent,
        is_negative,
        -- A negative row in a net column is a refund that the order's own row does not include yet.
        is_negative and basis is not null as is_negative_net_row,
        -- The ids that may name the order, the likeliest first. `parent` is the refunded order's id.
        list_filter(list_prepend(parent, ids), lambda id: id is not null) as ids,
        -- The id of the refund itself. Only with has_change_id is it known to be unique.
        if(is_negative or reference_is_refund_id, concat(reference, ' ', line), line) as change_id,
        has_line_ids and line is not null as has_change_id,
        -- `reference` may then be the refund's own id, so the order may have to be found by its amount.
        is_negative or reference_is_refund_id as may_not_name_order,
        -- A row gives either all that was refunded of the order so far, or the amount of this one
        -- refund. Reading moves a negative amount into `refunded` and sets amount_problem to 'negative',
        -- and such an amount is never a running total.
        if(is_running and amount_problem is distinct from 'negative', refunded, null) as running_total,
        if(
            running_total is null,
            if(amount_problem = 'negative' or amount is null or refunded > 0, refunded, amount),
            null
        ) as refund_amount,
        version
    from order_rows
    where role in ('refund', 'cancel', 'failed refund')
),

-- A refund with an id counts once, in its last version, and not at all if it failed. Without an id, rows
-- are the same refund only if their time and amount agree too.
distinct_changes as (
    select row_number() over () as number, * exclude (version)
    from (
        from stated
        window same as (
            partition by consumer_id, feed, change_id, coalesce(parent, reference), role = 'cancel',
                if(has_change_id, null, (occurred_at, refund_amount, running_total))
        )
        qualify row_number() over (
            same order by version desc nulls last, role = 'failed refund' desc, refund_amount desc, running_total desc, occurred_at, ids
        ) = 1
    )
    where role <> 'failed refund'
),

each_id as (
    select number, consumer_id, unnest(ids) as id, generate_subscripts(ids, 1) as position from distinct_changes
),

-- Finds the order that has one of the change's ids. A change with no consumer takes that of its order.
by_id as (
    select number, consumer_id, arg_min(key, position) as key
    from (
        select number, consumer_id, key, position from each_id join order_ids using (consumer_id, id)
        union all
        select number, order_ids.consumer_id, key, position from each_id join order_ids using (id) where each_id.consumer_id is null
    )
    group by number, consumer_id
),

-- Where no id matched, picks one of the consumer's earlier orders.
by_time as (
    select
        number,
        key,
        -- It is a guess if several orders would fit, or if the change has an id that matched nothing.
        count(*) over (partition by number) > 1 or (len(ids) > 0 and parent is null and not is_negative) as is_guess
    from distinct_changes as change
    anti join by_id using (number)
    join sales using (consumer_id)
    where sales.placed_at <= change.occurred_at and (
        -- An order is a candidate only if there is a reason why the ids could not match: one side has none,
        len(change.ids) = 0 or not sales.has_id
        -- or the change's id may be its own,
        or (change.may_not_name_order and change.parent is null)
        -- or it names a payment provider's charge, and the order is known only from elsewhere.
        or (change.reports = 'payments' and not sales.has_charge and coalesce(change.gross = sales.amount, true))
    )
    qualify row_number() over (
        partition by number
        -- False sorts first. So the best order is not void, then has the refund's amount, then is not too
        -- small for the refund, and then is the latest. These are preferences, and rule out no order.
        order by
            sales.is_void,
            (may_not_name_order and sales.amount = refund_amount) is not true,
            (may_not_name_order and sales.amount < refund_amount) is true,
            placed_at desc,
            key
    ) = 1
)

select
    change.* replace (coalesce(change.consumer_id, by_id.consumer_id) as consumer_id),
    coalesce(by_id.key, by_time.key) as key,
    -- Only these guesses are reported, since the user can mend them by naming the column of the parent.
    may_not_name_order and is_guess as is_guess
from distinct_changes as change
left join by_id using (number)
left join by_time using (number);

create or replace temp table orders as
-- Counts how often each feed reports a refund of each amount.
with refunds_by_feed as (
    select consumer_id, key, is_dispute, refund_amount, count(*) as times, bool_or(is_negative_net_row) as is_negative_net_row
    from changes
    where role = 'refund' and refund_amount is not null
    group by consumer_id, key, is_dispute, refund_amount, feed
),

-- Two feeds that each have a refund of one amount speak of the same refund. Equal refunds within one
-- feed are separate, so the feed that has the most of them decides how many there were.
refunds_by_amount as (
    select consumer_id, key, is_dispute, (refund_amount * max(times))::decimal(28, 6) as total, bool_or(is_negative_net_row) as is_negative_net_row
    from refunds_by_feed
    group by consumer_id, key, is_dispute, refunds_by_feed.refund_amount
),

refund_totals as (
    select
        consumer_id, key,
        sum(total) filter (where not is_dispute)::double as refunds,
        sum(total) filter (where is_dispute)::double as disputes,
        sum(total) filter (where is_negative_net_row)::double as negative_net_rows
    from refunds_by_amount
    group by consumer_id, key
),

-- A cancellation reverses the whole order. So does a refund that gives no amount at all.
reversals as (
    select
        consumer_id, key,
        bool_or(role = 'cancel' or coalesce(refund_amount, running_total) is null) as is_wholly_reversed,
        max(running_total) as running_total
    from changes
    group by consumer_id, key
),

-- Works out how much to subtract from each order, so that no refund is subtracted twice. `amount` is the
-- order's amount as the log gives it, and `gross` its amount before refunds, where the log has that.
-- Amounts that differ by less than half a cent (0.005) are equal.
with_refunds as (
    select
        *,
        -- All the money that went back. The order's own row, the running total and the sum of the
        -- refunds each tell of the same refunds, so the largest counts.
        coalesce(greatest(refunded, running_total, refunds), 0) + coalesce(disputes, 0) as money_back,
        coalesce(money_back > 0 and abs(gross - money_back - amount) < 0.005, false) as numbers_show_net,
        -- Whether `amount` has had its refunds subtracted already. `basis` is 'gross' or 'surely net' by
        -- a setting, 'net' or 'margin' by the column's name, and otherwise null.
        case basis
            when 'gross' then false
            -- An amount above the gross less its refunds must be net of something else, such as tax.
            when 'net' then coalesce(amount < gross - money_back + 0.005, true)
            else basis is not null or numbers_show_net
        end as is_net_of_refunds,
        if(is_net_of_refunds, coalesce(negative_net_rows, 0), money_back) as to_subtract
    from sales
    left join refund_totals using (consumer_id, key)
    left join reversals using (consumer_id, key)
    where placed_at is not null
),

netted as (
    select
        consumer_id, key, placed_at, currency, problem, kind,
        -- The refunds that are reported to the user, which never exceed what the order was worth.
        least(money_back, if(is_net_of_refunds, greatest(gross, money_back), with_refunds.amount)) as returned,
        -- `greatest` skips nulls, so the floor is written as amount * 0 to keep an unknown amount unknown.
        greatest(with_refunds.amount - to_subtract, with_refunds.amount * 0) as amount,
        -- `zero_counts` says that an order of 0 is a purchase like any other in this row's file.
        coalesce(with_refunds.amount = 0 and money_back = 0 and not zero_counts, false) as is_free,
        coalesce(
            -- An order is void if it was cancelled, was never paid or was free,
            is_wholly_reversed or with_refunds.is_void or is_free
            -- or if all of its gross amount went back,
            or (is_net_of_refunds and money_back > 0 and gross - money_back < 0.005)
            -- or if refunds leave nothing of it. A margin of 0 or less does not show that by itself.
            or (
                money_back > 0 and with_refunds.amount - to_subtract < 0.005
                and (to_subtract > 0 or basis is distinct from 'margin')
            ),
            false
        ) as is_void,
        -- The doubt 'net' means that a refund was not subtracted, on the word of the column's name alone.
        coalesce(
            with_refunds.doubt,
            if(is_net_of_refunds and money_back > to_subtract and not numbers_show_net and basis in ('net', 'margin'), 'net', null)
        ) as doubt
    from with_refunds
),

-- `kind` is null for a one-off order, 'recurring' for any order of a subscription, and 'renewal' where
-- the shop says so. After an earlier paid order, both kinds are renewals. A first paid order is one only
-- if the shop says so, and not even then if it follows a free trial.
with_renewals as (
    select
        *,
        not is_void and case
            when bool_or(not is_void) over earlier then kind is not null
            else kind is not distinct from 'renewal' and bool_or(is_free) over earlier is not true
        end as is_renewal
    from netted
    window earlier as (partition by consumer_id order by placed_at, key rows between unbounded preceding and 1 preceding)
)

select *, not is_void and not is_renewal as is_purchase from with_renewals;

-- Grain: up to two rows per order, and one per change. totals/order_tallies.sql counts those with a
-- doubt, and etl/checks/campaign_columns.py words the warnings. 'free' and 'sold' are not guesses:
-- together they show whether the log has free orders and no others.
create temp view order_doubts as
select consumer_id, case when is_free then 'free' when not is_void then 'sold' end as doubt from orders
union all
select consumer_id, doubt from orders where not is_void
union all
select consumer_id, case when key is null then 'unmatched' when is_guess then 'guessed' end from changes where may_not_name_order;

-- Grain: one row per consumer and instant at which the log reports a conversion, but no purchase was
-- made. `really` is 'renewal' if a renewal was placed then. Otherwise it is 'void', which also covers a
-- later row of an order that was placed at another instant. `stated_role` is what the log called the
-- row.
create temp view no_purchases as
select consumer_id, occurred_at, if(bool_or(is_renewal), 'renewal', 'void')::event_kind as really
from (select distinct consumer_id, occurred_at from order_rows where stated_role = 'convert' and consumer_id is not null)
anti join (select consumer_id, placed_at as occurred_at from orders where is_purchase) using (consumer_id, occurred_at)
left join (select consumer_id, placed_at as occurred_at, is_renewal from orders) using (consumer_id, occurred_at)
group by consumer_id, occurred_at;
