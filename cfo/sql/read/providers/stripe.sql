-- Stripe's events. Amounts are in minor units. One purchase fires several, which share a reference.
with events as (
    select row, event -> '$.data.object.metadata' as properties, json_transform(event, '{
        "type": "VARCHAR", "created": "VARCHAR", "livemode": "BOOLEAN",
        "data": {"object": {
            "id": "VARCHAR", "object": "VARCHAR", "customer": "VARCHAR", "email": "VARCHAR", "customer_email": "VARCHAR",
            "customer_details": {"email": "VARCHAR"}, "billing_details": {"email": "VARCHAR"}, "receipt_email": "VARCHAR",
            "payment_status": "VARCHAR", "invoice": "VARCHAR", "payment_intent": "VARCHAR", "currency": "VARCHAR",
            "amount": "BIGINT", "amount_total": "BIGINT", "amount_paid": "BIGINT", "amount_refunded": "BIGINT",
            "refunded": "BOOLEAN"
        }}
    }') as e
    from (select row, unnest(items(if(json_type(record -> '$.data') = 'ARRAY', record -> '$.data', record))) as event from json_records)
),

named as (
    select
        *, e.data.object as o,
        coalesce(e.data.object.amount_total, e.data.object.amount_paid, e.data.object.amount) as paid,
        e.type in (
            'checkout.session.completed', 'checkout.session.async_payment_succeeded', 'invoice.paid',
            'invoice.payment_succeeded', 'charge.succeeded', 'payment_intent.succeeded'
        ) as is_payment
    from events
)

select
    row,
    coalesce(o.customer_details.email, o.email, o.billing_details.email, o.receipt_email, o.customer_email) as address,
    if(o.object = 'customer', o.id, o.customer) as account,
    e.created as time,
    case
        -- A trial's invoice is paid with no money moving.
        when is_payment then 'purchase' || mark('status unpaid', paid = 0 or o.payment_status <> 'paid')
        when e.type = 'charge.refunded' then if(o.refunded, 'order cancelled', 'refund')
        when e.type in ('customer.created', 'customer.updated') then 'contact'  -- Checkout creates customers too.
        else e.type
    end || mark('test', not e.livemode) as name,
    null::varchar as label,
    null::varchar as message,
    false as machine,
    -- A subscription's charge may not name its invoice; its refund then goes to the latest order.
    if(e.type = 'charge.refunded', o.invoice, coalesce(o.invoice, if(o.object = 'invoice', o.id, o.payment_intent), o.id))
        as reference,
    if(is_payment, paid::varchar, null) as amount,
    if(is_payment, null, o.amount_refunded::varchar) as refunded,
    o.currency,
    properties
from named;
