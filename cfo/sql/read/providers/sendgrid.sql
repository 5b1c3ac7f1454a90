-- SendGrid's event webhook. Like each file here, it reads json_records and has one row per event and
-- recipient: row, address, account, time, name, label, message, machine, and any of url, reference,
-- amount, refunded, currency and properties (the sender's own fields). A name that is not one of
-- cfo's events is counted as unmapped.
with events as (
    select row, record, json_transform(record, '{
        "email": "VARCHAR", "timestamp": "VARCHAR", "event": "VARCHAR", "type": "VARCHAR", "reason": "VARCHAR",
        "category": "JSON", "singlesend_name": "VARCHAR", "marketing_campaign_name": "VARCHAR",
        "mc_auto_name": "VARCHAR", "sg_message_id": "VARCHAR", "sg_machine_open": "VARCHAR", "url": "VARCHAR",
        "asm_group_id": "VARCHAR", "user_id": "VARCHAR", "userId": "VARCHAR", "customer_id": "VARCHAR"
    }') as e
    from json_records
)

select
    row,
    e.email as address,
    coalesce(e.user_id, e.userId, e.customer_id) as account,
    e.timestamp as time,
    case lower(e.event)
        when 'bounce' then if(e.type in ('blocked', 'expired'), 'blocked', 'bounce')
        when 'dropped' then case
            when regexp_matches(e.reason, '(?i)unsubscribed|spam report|bounced address|^invalid$|invalid address') then 'suppressed'
            when regexp_matches(e.reason, '(?i)smtpapi|spam content|package quota|duplicate|template') then 'dropped'
            else 'dropped' || failure_mark('reason', e.reason)
        end
        when 'group_unsubscribe' then 'unsubscribe'
        when 'group_resubscribe' then 'resubscribe'
        else e.event
    end as name,
    tags(texts(e.category) || [e.singlesend_name, e.marketing_campaign_name, e.mc_auto_name]) as label,
    split_part(e.sg_message_id, '.', 1) as message,  -- The rest differs between a message's events.
    is_set(e.sg_machine_open) as machine,
    e.url,
    if(e.event ilike 'group%', concat('group ', e.asm_group_id), null) as reference,
    record as properties
from events;
