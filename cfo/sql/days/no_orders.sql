-- In place of order_rows.sql, sales.sql and orders.sql, where no order can change or has an amount.
create or replace temp view orders as
select
    null::varchar as consumer_id, null::varchar as key, null::timestamp as placed_at, null::varchar as currency,
    null::varchar as problem, null::double as returned, null::double as amount, null::boolean as is_void
where false;

create or replace temp view order_doubts as select consumer_id, problem as doubt from orders;

create or replace temp view no_purchases as select consumer_id, placed_at as occurred_at from orders;
