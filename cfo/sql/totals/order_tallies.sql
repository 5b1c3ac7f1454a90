-- Counts orders, their amounts, and the guesses that were made about them.
-- Grain: that of totals/tallies.sql. The topics, and their keys:
--   purchase_amounts, order_amounts, refund_amounts: an amount in thousandths, a space and a currency.
--     The first is of conversions alone, and the second of all orders that are not void.
--   amounts: 'known', or what is wrong with a conversion's amount.
--   orders: 'void' or 'no_amount'.
--   order_doubts: the doubts of days/orders.sql.
-- Each distinct amount has a key of its own. A sum would not do, since the largest amount and the effect
-- of a cap must still be known after a consumer is subtracted.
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
    -- The limit keeps an absurd amount from overflowing the integer.
    select provisional, topic, round(1000 * least(amount, 1e15))::bigint || ' ' || coalesce(currency, '')
    from money where amount is not null
    union all
    select provisional, 'amounts', if(amount is null, coalesce(problem, 'missing'), 'known') from first_orders
    union all
    select provisional, 'orders', if(is_void, 'void', 'no_amount') from all_orders where is_void or amount is null
    union all
    select provisional, 'order_doubts', doubt
    from order_doubts
    join paths using (consumer_id)
    -- Streams count everyone's orders, and not only those of people with a path.
    where doubt is not null and (reason is null or $has_streams)
)

select provisional, topic, key, count(*) as amount from listed group by all;
