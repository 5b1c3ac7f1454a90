-- Stripe's events. Amounts are in minor units. One purchase fires several, which share a reference.
with events as (
    select row, event -> '$.data.object.metadata' as properties, json_transform(event, '{
        "type": "VARCHAR", "created": "VARCHAR", "livemode": "BOOLEAN", "api_version": "VARCHAR",
        "data": {"object": {
            "id": "VARCHAR", "object": "VARCHAR", "customer": "VARCHAR", "email": "VARCHAR", "customer_email": "VARCHAR",
            "customer_details": {"email": "VARCHAR"}, "billing_details": {"email": "VARCHAR"}, "receipt_email": "VARCHAR",
            "payment_status": "VARCHAR", "invoice": "VARCHAR", "payment_intent": "VARCHAR", "currency": "VARCHAR",
            "amount": "BIGINT", "amount_total": "BIGINT", "amount_paid": "BIGINT", "amount_refunded": "BIGINT",
            "refunded": "BOOLEAN", "captured": "BOOLEAN", "amount_captured": "BIGINT", "amount_received": "BIGINT",
            "status": "VARCHAR", "charge": "VARCHAR", "latest_charge": "VARCHAR"
        }}
    }') as e
    from (select row, unnest(items(if(json_type(record -> '$.data') = 'ARRAY', record -> '$.data', record))) as event from json_records)
),

named as (
    select
        *,
        coalesce(o.amount_captured, o.amount_received, o.amount_total, o.amount_paid, o.amount) as paid,
        split_part(e.type, '.', 1) as kind,
        e.type in ('refund.created', 'refund.updated', 'refund.failed', 'charge.refund.updated') as is_refund,
        e.type like 'charge.dispute.%' and o.status = 'lost' as is_lost,
        -- Before this version, the part of a hold that was let go counted as refunded.
        if(e.api_version < '2025-03-31' and o.amount_refunded >= o.amount - paid, o.amount - paid, 0) as let_go,
        e.type in (
            'checkout.session.completed', 'checkout.session.async_payment_succeeded', 'invoice.paid',
            'invoice.payment_succeeded', 'charge.succeeded', 'charge.captured', 'payment_intent.succeeded'
        ) as is_payment
    from (select *, e.data.object as o from events)
)

select
    row,
    coalesce(o.customer_details.email, o.email, o.customer_email, o.billing_details.email, o.receipt_email) as address,
    if(o.object = 'customer', o.id, o.customer) as account,
    e.created as time,
    case
        -- A trial's invoice is paid with no money moving.
        when is_payment then 'purchase' || mark('status unpaid', paid = 0 or not o.captured or o.payment_status <> 'paid')
        when e.type = 'charge.refunded' and o.captured is not false then if(o.refunded, 'order cancelled', 'refund')
        when is_refund then 'refund' || status_mark(o.status)
        when is_lost then 'chargeback'
        when e.type in ('customer.created', 'customer.updated') then 'contact'  -- Checkout creates customers too.
        else e.type
    end || mark('test', not e.livemode)
        || mark('billing address', coalesce(o.customer_details.email, o.email, o.customer_email) is null) as name,
    null::varchar as label,
    null::varchar as message,
    false as machine,
    if(is_refund or is_lost, coalesce(o.payment_intent, o.charge), coalesce(o.invoice, o.payment_intent, o.id)) as reference,
    if(is_payment or is_refund or is_lost, paid::varchar, null) as amount,
    (o.amount_refunded - let_go)::varchar as refunded,
    order_details(
        case when is_payment then kind when is_refund or is_lost then o.id end, null, null,
        if(e.type = 'charge.refunded', paid / units_in(upper(o.currency)), null),
        [o.payment_intent, o.charge, o.latest_charge, if(is_refund or is_lost, null, o.id)]
    ) as details,
    o.currency,
    properties
from named;
