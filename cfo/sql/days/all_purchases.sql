-- Grain: one row per purchase from a path's first on, however late. A renewal counts only after that one.
-- reads: placed, paths, orders
-- makes: all_purchases
create temp view all_purchases as
select path, day, amount, currency
from (
    select distinct path, day, occurred_at from placed where event in ('convert', 'renewal') and place <> 'in_the_future'
)
join paths using (path)
left join (from orders where not is_void) as kept on kept.consumer_id = paths.consumer_id and placed_at = occurred_at
where reason is null and occurred_at >= converted_at;
