-- Views of what the campaign knows of a path, beyond the lab's days. Each has one row per path.
-- Reads: events, meanings, orders, paths.
set variable has_attributes = $has_signup_columns;
set variable horizon = $horizon;

-- A conversion after an unsubscribe counts here.
create or replace temp view purchases as
with amounts as (
    select
        path,
        arg_min({'amount': amount, 'currency': currency, 'problem': problem}, (amount is null, -amount, key)) as first
    from orders
    join paths using (consumer_id)
    where placed_at = converted_at and not is_void
    group by path
)

select path, first.amount, first.currency, first.problem
from paths
left join amounts using (path)
where reason is null and convert_day <= getvariable('horizon');

-- As first seen: a table of users that is exported again may have been overwritten since.
create or replace temp view first_attributes as
select path, arg_min(attributes, (occurred_at, load_id, map_values(attributes))) as attributes
from events
join (from meanings where event = 'signup') using (load_id, name, label)
join paths using (consumer_id)
where getvariable('has_attributes') and attributes is not null and date <= start_date
group by path;
