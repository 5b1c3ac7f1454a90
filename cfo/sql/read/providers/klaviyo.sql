-- Pages of Klaviyo's Events API. Names and addresses come from what the pages include.
with included as (
    select item.type, item.id, max(item.attributes.name) as name,
        max(item.attributes.email) as email, max(item.attributes.external_id) as external_id
    from (
        select unnest(json_transform(record -> '$.included', '[{
            "type": "VARCHAR", "id": "VARCHAR",
            "attributes": {"name": "VARCHAR", "email": "VARCHAR", "external_id": "VARCHAR"}
        }]')) as item
        from json_records
    )
    group by item.type, item.id
),

events as (
    select row, unnest(json_transform(record -> '$.data', '[{
        "attributes": {"datetime": "VARCHAR", "timestamp": "VARCHAR", "event_properties": {
            "$value": "VARCHAR", "$currency_code": "VARCHAR", "$message": "VARCHAR", "$flow": "VARCHAR", "Campaign Name": "VARCHAR", "Bounce Type": "VARCHAR",
            "Recipient Email Address": "VARCHAR", "machine_open": "VARCHAR", "Bot Click": "VARCHAR"}},
        "relationships": {"profile": {"data": {"id": "VARCHAR"}}, "metric": {"data": {"id": "VARCHAR"}}}
    }]')) as e
    from json_records
),

joined as (
    select events.*, e.attributes.event_properties as p, metric.name as metric, profile.email, profile.external_id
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
        when metric is null then 'Klaviyo metric ' || e.relationships.metric.data.id
        when e.relationships.profile.data.id is null and address is null then metric || ' (no profile)'
        when metric = 'Bounced Email' and p."Bounce Type" ilike '%soft%' then 'soft bounce'
        when metric = 'Unsubscribed from Email Marketing' then 'Unsubscribed'
        else metric
    end as name,
    tags([p."Campaign Name", p."$flow", p."$message"]) as label,
    p."$message" as message,  -- shared by a campaign's recipients, but ids are matched per consumer
    is_set(p.machine_open) or is_set(p."Bot Click") as machine,
    p."$value" as amount,
    p."$currency_code" as currency
from joined;
