-- Adds what each person had ordered before their journey began to the attributes of their sign-up. A
-- journey is a path that starts after a purchase or a signal (days/journey_entries.sql).
-- Grain: one row per path that has started.
-- reads: paths, person_purchases, signup_attributes
-- makes: journey_attributes
create temp view journey_attributes as
with earlier as (
    select
        path, count(*) as orders, sum(amount::decimal(28, 6))::double as spent, min(start_date - date) as days_since
    from person_purchases
    join paths using (consumer_id)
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
