-- Mailgun: webhooks, and pages of its Events and Logs APIs.
with unwrapped as (
    select row, unnest(items(coalesce(record -> '$.items', record -> '$."event-data"', record))) as event
    from json_records
),

events as (
    select row, json_transform(event, '{
        "event": "VARCHAR", "severity": "VARCHAR", "reason": "VARCHAR", "url": "VARCHAR",
        "flags": {"is-test-mode": "VARCHAR"}, "user-variables": "JSON", "recipient": "VARCHAR", "tags": "JSON",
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
        when e.event = 'failed' and e.reason like 'suppress%' then 'suppressed'
        when e.event = 'failed' and e.severity is distinct from 'permanent'
            then 'deferred' || failure_mark('severity', nullif(e.severity, 'temporary'))
        -- Retries that ran out, or a block on the sender, say nothing against the address.
        when e.event = 'failed' then if(e.reason in ('old', 'espblock', 'greylisted', 'blacklisted'), 'undelivered', 'bounce')
        when e.event = 'rejected' then 'dropped'
        else e.event
    end || test_mark(e.flags."is-test-mode") as name,
    tags(list_concat(texts(e.tags), [c.name for c in e.campaigns])) as label,
    trim(e.message.headers."message-id", '<>') as message,
    is_set(e."client-info".bot) as machine,
    e.url,
    e."user-variables" as properties
from events;
