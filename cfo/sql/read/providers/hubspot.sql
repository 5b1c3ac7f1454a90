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
        when 'BOUNCE' then case
            when plain_status(e.status) = 'soft' then 'undelivered'
            when regexp_matches(e.category, '(?i)full|temporary|throttl|reputation|greylist|timeout|dmarc|filtered|dns_failure|sending_domain')
                then 'undelivered'
            when e.category is null or regexp_matches(e.category, '(?i)^(unknown_user|mailbox_misconfiguration|content|spam|policy|)$')
                then 'bounce'
            else 'undelivered' || failure_mark('category', e.category)
        end
        when 'DROPPED' then not_sent_by_hubspot('dropReason', e.dropReason)
        when 'SUPPRESSED' then if(e.suppressedReason <> '', not_sent_by_hubspot('suppressedReason', e.suppressedReason), 'suppressed')
        when 'PROCESSED' then 'HubSpot processed'  -- It has a SENT already.
        else e.type
    end as name,
    tags([e.emailCampaignId, e.subject]) as label,
    if(e.type = 'SENT', e.id, e.sentBy.id) as message,
    is_set(e.filteredEvent) as machine,
    e.url
from events;
