-- Postmark: webhooks, and pages of its opens, clicks and bounces. It reports deliveries, not sends.
with unwrapped as (
    select
        row,
        unnest(items(coalesce(record -> '$.Opens', record -> '$.Clicks', record -> '$.Bounces', record))) as event,
        list_first(list_intersect(json_keys(record), ['Opens', 'Clicks', 'Bounces']))[:-2] as page_of
    from json_records
),

events as (
    select row, page_of, json_transform(event, '{
        "RecordType": "VARCHAR", "Type": "VARCHAR", "Recipient": "VARCHAR", "Email": "VARCHAR",
        "DeliveredAt": "VARCHAR", "ReceivedAt": "VARCHAR", "BouncedAt": "VARCHAR", "ChangedAt": "VARCHAR",
        "Tag": "VARCHAR", "MessageID": "VARCHAR", "SuppressSending": "BOOLEAN", "SuppressionReason": "VARCHAR"
    }') as e
    from unwrapped
)

select
    row,
    bare_address(coalesce(e.Recipient, e.Email)) as address,
    null::varchar as account,
    coalesce(e.DeliveredAt, e.ReceivedAt, e.BouncedAt, e.ChangedAt) as time,
    case coalesce(e.RecordType, page_of)
        when 'Bounce' then
            case
                when e.Type in ('HardBounce', 'BadEmailAddress') then 'bounce'
                when e.Type in ('Unsubscribe', 'SpamComplaint') then 'unsubscribe'
                when e.Type in ('ManuallyDeactivated', 'SMTPApiError', 'TemplateRenderingFailed') then 'dropped'
                else concat('bounce of type ', e.Type)
            end
        when 'SubscriptionChange' then
            case
                when e.SuppressSending is not true then 'reactivation'
                when e.SuppressionReason = 'HardBounce' then 'bounce'
                else 'unsubscribe'
            end
        else coalesce(e.RecordType, page_of)
    end as name,
    e.Tag as label,
    e.MessageID as message,
    false as machine
from events;
