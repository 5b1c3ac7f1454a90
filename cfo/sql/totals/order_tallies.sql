-- Grain: that of tallies.sql. Each amount is counted under its own key, so that the largest and any
-- cap survive a subtraction.
-- reads: paths, orders, purchases, order_doubts
with all_orders as (
    select coalesce(provisional, false) as provisional, currency, amount, returned, is_void
    from orders
    left join paths using (consumer_id)
),

first_orders as (
    select provisional, currency, amount, problem from purchases join paths using (path)
),

money (provisional, topic, currency, amount) as (
    select provisional, 'purchase_amounts', currency, amount from first_orders
    union all
    select provisional, 'order_amounts', currency, amount from all_orders where not is_void
    union all
    select provisional, 'refund_amounts', currency, returned from all_orders where returned > 0
),

listed (provisional, topic, key) as (
    select provisional, topic, round(1000 * least(amount, 1e15))::bigint || ' ' || coalesce(currency, '')
    from money where amount is not null
    union all
    select provisional, 'amounts', if(amount is null, coalesce(problem, 'missing'), 'known') from first_orders
    union all
    select provisional, 'orders', if(is_void, 'void', 'no_amount') from all_orders where is_void or amount is null
    union all
    select provisional, 'order_doubts', doubt
    from order_doubts join paths using (consumer_id) where doubt is not null and (reason is null or $has_streams)  -- Streams count everyone.
)

select provisional, topic, key, count(*) as amount from listed group by all;
