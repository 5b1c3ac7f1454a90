-- SendGrid's event webhook. Like each file here, it reads json_records and has one row per event
-- and recipient. A name that is not one of cfo's events is counted as unmapped.
with events as (
    select row, json_transform(record, '{
        "email": "VARCHAR", "timestamp": "VARCHAR", "event": "VARCHAR", "type": "VARCHAR",
        "category": "JSON", "singlesend_name": "VARCHAR", "marketing_campaign_name": "VARCHAR",
        "sg_message_id": "VARCHAR", "sg_machine_open": "VARCHAR"
    }') as e
    from json_records
)

select
    row,
    e.email as address,
    null::varchar as account,
    e.timestamp as time,
    case
        when lower(e.event) = 'bounce' and e.type = 'blocked' then 'blocked'
        when lower(e.event) = 'group_unsubscribe' then 'unsubscribe'
        else e.event
    end as name,
    tags(texts(e.category) || [e.singlesend_name, e.marketing_campaign_name]) as label,
    e.sg_message_id as message,
    is_set(e.sg_machine_open) as machine
from events;
