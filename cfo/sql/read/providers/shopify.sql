-- Shopify's orders, from webhooks or pages of its API. Each version of an order shares its id.
with orders as (
    select row, shopify_consent(item) as consent, json_transform(item, '{
        "id": "VARCHAR", "name": "VARCHAR", "email": "VARCHAR", "customer": {"id": "VARCHAR", "email": "VARCHAR"},
        "created_at": "VARCHAR", "cancelled_at": "VARCHAR", "financial_status": "VARCHAR", "test": "VARCHAR",
        "total_price": "VARCHAR", "current_total_price": "VARCHAR", "currency": "VARCHAR",
        "admin_graphql_api_id": "VARCHAR", "updated_at": "VARCHAR", "abandoned_checkout_url": "VARCHAR", "order_id": "VARCHAR",
        "transactions": [{"kind": "VARCHAR", "status": "VARCHAR", "amount": "DECIMAL(18, 4)"}]
    }') as o
    from (select row, unnest(items(coalesce(record -> '$.orders', record -> '$.order', record))) as item from json_records)
),

-- A dump of webhooks also has checkouts, drafts, customers and refunds.
kinds as (
    select *, case
        when o.admin_graphql_api_id like 'gid://shopify/%' then split_part(o.admin_graphql_api_id, '/', 4)
        when o.abandoned_checkout_url is not null then 'Checkout'
        when o.financial_status is not null then 'Order'
        when o.order_id is not null and o.transactions is not null then 'Refund'
        when o.total_price is not null then 'Checkout'
        else 'Customer'
    end as kind
    from orders
)

select
    row,
    coalesce(nullif(o.customer.email, ''), o.email) as address,
    o.customer.id as account,
    o.created_at as time,
    case kind
        when 'Order' then 'purchase' || status_mark(o.financial_status) || cancelled_mark(o.cancelled_at) || test_mark(o.test)
        when 'Refund' then 'refund'
        when 'Customer' then 'contact'
        else 'Shopify ' || lower(kind)
    end || consent_mark('email_marketing_consent', consent) as name,
    null::varchar as label,
    null::varchar as message,
    false as machine,
    case kind when 'Order' then coalesce(o.name, o.id) when 'Refund' then o.order_id end as reference,  -- as in the orders' CSV
    if(
        kind = 'Refund',
        coalesce(list_sum([t.amount for t in o.transactions if t.kind = 'refund' and t.status in ('success', 'pending')]), 0)::double::varchar,
        o.total_price
    ) as amount,
    order_details(if(kind = 'Refund', o.id, null), null, version_of(o.updated_at), null, [if(kind = 'Order', o.id, null)]) as details,
    (try_cast(o.total_price as decimal(18, 4)) - try_cast(o.current_total_price as decimal(18, 4)))::double::varchar as refunded,
    o.currency
from kinds;
