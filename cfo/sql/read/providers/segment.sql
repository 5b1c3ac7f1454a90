-- Segment's calls, of which tracked events count, and identify links names. messageId is the call's id, not the email's.
with events as (
    select row, call -> '$.properties' as properties, call -> '$.traits' as traits,
        call -> '$.context.traits' as known_traits, json_transform(call, '{
        "type": "VARCHAR", "action": "VARCHAR", "event": "VARCHAR", "timestamp": "VARCHAR",
        "userId": "VARCHAR", "user_id": "VARCHAR", "traits": {"email": "VARCHAR"}, "context": {"traits": {"email": "VARCHAR"}},
        "properties": {
            "email": "VARCHAR", "email_id": "VARCHAR", "campaign_name": "VARCHAR", "campaign_id": "VARCHAR"
        }
    }') as e
    from (select row, unnest(items(coalesce(record -> '$.batch', record))) as call from json_records)
)

select
    row,
    coalesce(e.traits.email, e.context.traits.email, e.properties.email) as address,
    coalesce(e.userId, e.user_id) as account,
    e.timestamp as time,
    case
        when coalesce(e.type, e.action) ilike 'identify' then 'contact'
        when e.event is null then concat(coalesce(e.type, e.action), ' call')
        when coalesce(address, account) is null then e.event || ' (anonymous)'
        when e.event not ilike '%email%' and regexp_matches(e.event, '(?i)^(link )?(open|click|sent|deliver|receiv)')
            then e.event || ' (not of an email)'
        else e.event
    end || field_marks(if(coalesce(e.type, e.action) ilike 'identify', traits, null)) || field_marks(known_traits)
        || field_marks(if(regexp_matches(e.event, '(?i)sign(ed)?.?up|regist|account.?created'), properties, null)) as name,
    tags([e.properties.campaign_name, e.properties.campaign_id]) as label,
    e.properties.email_id as message,
    false as machine,
    properties,
    properties ->> 'link_url' as url,
    properties ->> 'order_id' as reference,
    properties ->> 'currency' as currency,
    coalesce(properties ->> 'total', properties ->> 'revenue', properties ->> 'value') as amount
from events;
