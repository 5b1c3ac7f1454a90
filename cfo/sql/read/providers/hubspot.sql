-- HubSpot's email events. The id of a SENT event names the message.
with events as (
    select row, json_transform(unnest(items(coalesce(record -> '$.events', record))), '{
        "id": "VARCHAR", "type": "VARCHAR", "created": "VARCHAR", "recipient": "VARCHAR", "url": "VARCHAR",
        "emailCampaignId": "VARCHAR", "subject": "VARCHAR", "sentBy": {"id": "VARCHAR"}, "filteredEvent": "VARCHAR",
        "portalSubscriptionStatus": "VARCHAR", "subscriptions": [{"status": "VARCHAR"}],
        "status": "VARCHAR", "category": "VARCHAR", "dropReason": "VARCHAR", "suppressedReason": "VARCHAR"
    }') as e
    from json_records
)

select
    row,
    e.recipient as address,
    null::varchar as account,
    e.created as time,
    case e.type
        when 'STATUSCHANGE' then if(
            e.portalSubscriptionStatus = 'UNSUBSCRIBED' or 'UNSUBSCRIBED' in [s.status for s in e.subscriptions],
            'unsubscribe', e.type
        )
        when 'BOUNCE' then if(
            plain_status(e.status) = 'soft' or regexp_matches(e.category, '(?i)full|temporary|throttl|spam|content|policy|reputation|greylist|timeout|dmarc|filtered'),
            'undelivered', 'bounce'
        )
        when 'DROPPED' then if(regexp_matches(e.dropReason, '(?i)unsub|spam|bounce|invalid|optout|gdpr|blocked_address'), 'suppressed', 'dropped')
        when 'SUPPRESSED' then if(e.suppressedReason ilike '%graymail%', 'dropped', 'suppressed')
        when 'PROCESSED' then 'HubSpot processed'  -- It has a SENT already.
        else e.type
    end as name,
    tags([e.emailCampaignId, e.subject]) as label,
    if(e.type = 'SENT', e.id, e.sentBy.id) as message,
    is_set(e.filteredEvent) as machine,
    e.url
from events;
