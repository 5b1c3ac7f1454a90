-- Mailchimp's email-activity replies. They have no sends and no unsubscribes.
with members as (
    select row, json_transform(unnest(items(record -> '$.emails')), '{
        "email_address": "VARCHAR", "email_id": "VARCHAR", "campaign_id": "VARCHAR",
        "activity": [{"action": "VARCHAR", "type": "VARCHAR", "timestamp": "VARCHAR", "url": "VARCHAR"}]
    }') as m
    from json_records
),

events as (
    select row, m, unnest(if(len(m.activity) > 0, m.activity, [null])) as e from members
)

select
    row,
    m.email_address as address,
    m.email_id as account,
    e.timestamp as time,
    coalesce(e.action || status_mark(e.type), 'contact') as name,
    null::varchar as label,
    m.campaign_id as message,
    false as machine,
    e.url
from events;
