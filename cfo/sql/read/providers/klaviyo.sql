-- Klaviyo: replies of its Events API, where names and addresses come from what is included; and webhooks.
with included as (
    select item.type, item.id, max(item.attributes.name) as name,
        max(item.attributes.email) as email, max(item.attributes.external_id) as external_id,
        max(item.attributes.location) as location, max(item.attributes.properties) as traits
    from (
        select unnest(json_transform(record -> '$.included', '[{
            "type": "VARCHAR", "id": "VARCHAR",
            "attributes": {"name": "VARCHAR", "email": "VARCHAR", "external_id": "VARCHAR",
                "location": "JSON", "properties": "JSON"}
        }]')) as item
        from json_records
    )
    group by item.type, item.id
),

unwrapped as (
    select row, item ->> '$.topic' as topic, coalesce(item -> '$.payload.data', item) as event
    from (select row, unnest(items(coalesce(record -> '$.data', record))) as item from json_records)
),

events as (
    select row, topic, event -> '$.attributes.event_properties' as properties, json_transform(event, '{
        "attributes": {"datetime": "VARCHAR", "timestamp": "VARCHAR", "event_properties": {
            "$value": "VARCHAR", "$currency_code": "VARCHAR", "$value_currency": "VARCHAR", "$event_id": "VARCHAR",
            "$message": "VARCHAR", "$flow": "VARCHAR", "Campaign Name": "VARCHAR", "Bounce Type": "VARCHAR",
            "Recipient Email Address": "VARCHAR", "machine_open": "VARCHAR", "Bot Click": "VARCHAR", "URL": "VARCHAR",
            "cfo_id": "VARCHAR"}},
        "relationships": {"profile": {"data": {"id": "VARCHAR"}}, "metric": {"data": {"id": "VARCHAR"}}}
    }') as e
    from unwrapped
),

joined as (
    select
        events.*, e.attributes.event_properties as p, profile.email, profile.external_id,
        profile.location, profile.traits,
        coalesce(metric.name, replace(regexp_replace(topic, '^.*[:.]', ''), '_', ' ')) as metric
    from events
    left join included as metric on metric.type = 'metric' and metric.id = e.relationships.metric.data.id
    left join included as profile on profile.type = 'profile' and profile.id = e.relationships.profile.data.id
)

select
    row,
    coalesce(email, p."Recipient Email Address") as address,
    external_id as account,
    coalesce(e.attributes.datetime, e.attributes.timestamp) as time,
    case
        -- Its metric is a template's name, which may be any word. Mail that it set off names its message.
        when p.cfo_id is not null and coalesce(p."$message", p."$flow") is null then 'cfo trigger' || mark('own trigger', true)
        when metric is null then 'Klaviyo metric ' || e.relationships.metric.data.id
        when e.relationships.profile.data.id is null and address is null then metric || ' (no profile)'
        else metric || status_mark(p."Bounce Type")
    end as name,
    tags([p."Campaign Name", p."$flow", p."$message"]) as label,
    p."$message" as message,  -- shared by a campaign's recipients, but ids are matched per consumer
    is_set(p.machine_open) or is_set(p."Bot Click") as machine,
    p.URL as url,
    -- A refund has an id of its own, so it goes to the latest order.
    if(metric ilike '%order%' and metric not ilike '%refund%', p."$event_id", null) as reference,
    p."$value" as amount,
    if(metric ilike '%refund%', order_details(p."$event_id", null, null, null, []), null) as details,
    coalesce(p."$value_currency", p."$currency_code") as currency,
    -- The event's own fields come first, then the profile's, then those of its location, such as `timezone`.
    json_merge_patch(coalesce(location, '{}'), coalesce(traits, '{}'), coalesce(nullif(properties, 'null'), '{}')) as properties
from joined;
