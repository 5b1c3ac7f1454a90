-- Mailgun: webhooks, and pages of its Events and Logs APIs.
with unwrapped as (
    select row, unnest(items(coalesce(record -> '$.items', record -> '$."event-data"', record))) as event
    from json_records
),

events as (
    select row, json_transform(event, '{
        "event": "VARCHAR", "severity": "VARCHAR", "recipient": "VARCHAR", "tags": "JSON",
        "timestamp": "VARCHAR", "@timestamp": "VARCHAR", "campaigns": [{"name": "VARCHAR"}],
        "message": {"headers": {"to": "VARCHAR", "message-id": "VARCHAR"}},
        "client-info": {"bot": "VARCHAR"}
    }') as e
    from unwrapped
)

select
    row,
    bare_address(coalesce(e.recipient, e.message.headers."to")) as address,
    null::varchar as account,
    coalesce(e.timestamp, e."@timestamp") as time,
    case
        when e.event = 'failed' then if(e.severity = 'permanent', 'bounce', 'deferred')
        when e.event = 'rejected' then 'dropped'
        else e.event
    end as name,
    tags(list_concat(texts(e.tags), [c.name for c in e.campaigns])) as label,
    trim(e.message.headers."message-id", '<>') as message,
    is_set(e."client-info".bot) as machine
from events;
