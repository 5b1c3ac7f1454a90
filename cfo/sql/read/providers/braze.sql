-- Braze Currents, as JSON. A purchase has a row for each product, and no address.
with events as (
    select row, event -> '$.properties' as properties, json_transform(event, '{
        "id": "VARCHAR", "event_type": "VARCHAR", "time": "VARCHAR", "user": {"user_id": "VARCHAR", "external_user_id": "VARCHAR"},
        "properties": {
            "email_address": "VARCHAR", "campaign_name": "VARCHAR", "canvas_name": "VARCHAR", "name": "VARCHAR",
            "canvas_step_name": "VARCHAR", "campaign_id": "VARCHAR", "dispatch_id": "VARCHAR", "url": "VARCHAR",
            "machine_open": "VARCHAR", "is_suspected_bot_click": "VARCHAR", "suspected_bot_click_reason": "VARCHAR",
            "subscription_status": "VARCHAR", "channel": "VARCHAR", "price": "DECIMAL(18, 2)", "currency": "VARCHAR",
            "quantity": "DOUBLE"
        }
    }') as e
    from (select row, unnest(items(coalesce(record -> '$.events', record))) as event from json_records)
),

named as (
    select
        *, e.properties as p, coalesce(e.user.external_user_id, e.user.user_id) as account,
        nullif(regexp_extract(e.event_type, '^users\.messages\.email\.(.*)', 1), '') as of_email,
        e.event_type = 'users.behaviors.Purchase' as is_purchase
    from events
)

select
    row,
    p.email_address as address,
    account,
    e.time,
    case
        when of_email = 'Abort' then 'Braze abort'
        when of_email is not null then of_email
        when is_purchase then 'purchase'
        when e.event_type like 'users.messages.%' then e.event_type || mark('other channel', true)
        when e.event_type like '%StateChange' and p.subscription_status = 'Unsubscribed'
            and coalesce(p.channel, 'email') ilike 'email' then 'unsubscribe'
        when e.event_type like '%StateChange' and coalesce(p.channel, 'email') ilike 'email'
            then e.event_type || consent_mark('subscription_status', p.subscription_status)
        when e.event_type = 'users.behaviors.CustomEvent' then p.name
        else e.event_type
    end as name,
    tags([p.campaign_name, p.canvas_step_name, p.canvas_name, p.campaign_id]) as label,
    p.dispatch_id as message,
    is_set(p.machine_open) or is_set(p.is_suspected_bot_click) or is_set(p.suspected_bot_click_reason) as machine,
    p.url,
    p.price::varchar as amount,
    p.currency,
    p.quantity,
    if(is_purchase, order_details(e.id, null, null, null, []), null) as details,
    properties
from named;
