-- Customer.io's reporting webhooks. Its other channels reuse the names of email's metrics.
with events as (
    select row, json_transform(record, '{
        "object_type": "VARCHAR", "metric": "VARCHAR", "timestamp": "VARCHAR",
        "data": {
            "identifiers": {"id": "VARCHAR", "email": "VARCHAR"}, "customer_id": "VARCHAR",
            "recipient": "VARCHAR", "email_address": "VARCHAR", "delivery_id": "VARCHAR",
            "campaign_id": "VARCHAR", "broadcast_id": "VARCHAR", "newsletter_id": "VARCHAR",
            "transactional_message_id": "VARCHAR", "action_id": "VARCHAR",
            "content": "VARCHAR", "failure_message": "VARCHAR", "href": "VARCHAR", "prefetched": "VARCHAR", "machine": "VARCHAR"
        }
    }') as e
    from json_records
),

unpacked as (
    select *, e.data as d, try_cast(e.data.content as json) as preferences from events
)

select
    row,
    bare_address(coalesce(d.identifiers.email, d.email_address, if(e.object_type = 'email', d.recipient, null)))
        as address,
    coalesce(d.identifiers.id, nullif(d.customer_id, '')) as account,
    e.timestamp as time,
    case
        -- Whichever channel it came through, an unsubscribe is from everything.
        when e.metric = 'unsubscribed' then e.metric
        when (e.object_type, e.metric) = ('customer', 'subscribed') then 'resubscribe'
        when e.metric = 'cio_subscription_preferences_changed' and (
            (preferences ->> '$.channels.email') = 'false' or list_contains(preferences ->> '$.topics.*', 'false')
        ) then 'suppressed'
        when e.object_type = 'customer' then 'customer ' || e.metric
        when e.object_type <> 'email' then e.object_type || ' ' || e.metric || mark('other channel', true)
        when e.metric = 'bounced' then e.metric || mark('status soft', plain_status(d.failure_message) = 'soft')
        when e.metric = 'dropped' then 'suppressed'
        when e.metric = 'spammed' then 'complaint'
        when e.metric in ('failed', 'undeliverable') then case
            when regexp_matches(d.failure_message, '(?i)unsubscribed|suppress|opted.out') then 'suppressed'
            when regexp_matches(d.failure_message, '(?i)limit|liquid|template|render|variable|snippet|time.?out|timed out|from address|sending domain|deleted (campaign|newsletter)')
                then 'dropped'
            else 'dropped' || failure_mark('failure_message', d.failure_message)
        end
        else e.metric
    end as name,
    -- Numbers of different kinds can coincide, so a pattern may name the kind too.
    tags([
        'campaign_' || d.campaign_id, 'broadcast_' || d.broadcast_id, 'newsletter_' || d.newsletter_id,
        'transactional_' || d.transactional_message_id, 'action_' || d.action_id,
        d.campaign_id, d.broadcast_id, d.newsletter_id, d.transactional_message_id
    ]) as label,
    d.delivery_id as message,
    is_set(d.prefetched) or is_set(d.machine) as machine,
    d.href as url
from unpacked;
