-- Grain: one row per path of a journey, with what they had ordered before it beside their sign-up's attributes.
-- reads: paths, mapped, orders, signup_attributes
-- offers: first_attributes
create temp view first_attributes as
with earlier as (
    select
        path, count(*) as orders, sum(amount::decimal(28, 6))::double as spent, min(start_date - date) as days_since
    from (select distinct consumer_id, occurred_at, date from mapped where event in ('convert', 'renewal')) as bought
    join paths using (consumer_id)
    left join (from orders where not is_void) as kept
        on kept.consumer_id = bought.consumer_id and placed_at = occurred_at
    where date < start_date or occurred_at <= past_until
    group by path
)

select
    path,
    map_concat(coalesce(attributes, map {}), map {
        'orders_before': coalesce(orders, 0)::varchar,
        'spent_before': round(if(orders is null, 0, spent), 2)::varchar,
        'days_since_order': days_since::varchar
    }) as attributes
from paths
left join earlier using (path)
left join signup_attributes using (path)
where start_date is not null;
