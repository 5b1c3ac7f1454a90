-- Shopify's orders, from webhooks or pages of its API. Each version of an order shares its id.
with orders as (
    select row, shopify_consent(item) as consent, json_transform(item, '{
        "id": "VARCHAR", "name": "VARCHAR", "email": "VARCHAR", "customer": {"id": "VARCHAR", "email": "VARCHAR"},
        "created_at": "VARCHAR", "cancelled_at": "VARCHAR", "financial_status": "VARCHAR", "test": "VARCHAR",
        "total_price": "VARCHAR", "current_total_price": "VARCHAR", "currency": "VARCHAR"
    }') as o
    from (select row, unnest(items(coalesce(record -> '$.orders', record -> '$.order', record))) as item from json_records)
)

select
    row,
    coalesce(nullif(o.customer.email, ''), o.email) as address,
    o.customer.id as account,
    o.created_at as time,
    'purchase' || status_mark(o.financial_status) || cancelled_mark(o.cancelled_at) || test_mark(o.test)
        || consent_mark('email_marketing_consent', consent) as name,
    null::varchar as label,
    null::varchar as message,
    false as machine,
    coalesce(o.name, o.id) as reference,  -- as in the orders' CSV
    o.total_price as amount,
    (try_cast(o.total_price as decimal(18, 4)) - try_cast(o.current_total_price as decimal(18, 4)))::double::varchar as refunded,
    o.currency
from orders;
