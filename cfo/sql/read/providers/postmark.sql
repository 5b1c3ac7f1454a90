-- Postmark: webhooks, and pages of its messages, opens, clicks, bounces and suppressions.
with unwrapped as (
    select
        row,
        unnest(items(coalesce(
            record -> '$.Opens', record -> '$.Clicks', record -> '$.Bounces', record -> '$.Messages',
            record -> '$.Suppressions', record
        ))) as event,
        list_first(list_intersect(json_keys(record), ['Opens', 'Clicks', 'Bounces', 'Messages', 'Suppressions']))[:-2]
            as page_of
    from json_records
),

events as (
    select row, page_of, json_transform(event, '{
        "RecordType": "VARCHAR", "Type": "VARCHAR", "Recipient": "VARCHAR", "Email": "VARCHAR",
        "EmailAddress": "VARCHAR", "Recipients": ["VARCHAR"], "Inactive": "BOOLEAN", "Sandboxed": "VARCHAR",
        "DeliveredAt": "VARCHAR", "ReceivedAt": "VARCHAR", "BouncedAt": "VARCHAR", "ChangedAt": "VARCHAR",
        "CreatedAt": "VARCHAR", "Tag": "VARCHAR", "MessageID": "VARCHAR", "SuppressSending": "BOOLEAN",
        "SuppressionReason": "VARCHAR", "OriginalLink": "VARCHAR", "MessageStream": "VARCHAR", "Metadata": "JSON"
    }') as e
    from unwrapped
),

kinds as (
    select *, coalesce(e.RecordType, page_of) as kind from events
)

select
    row,
    bare_address(unnest(if(len(e.Recipients) > 0, e.Recipients, [coalesce(e.Recipient, e.Email, e.EmailAddress)])))
        as address,
    null::varchar as account,
    coalesce(e.DeliveredAt, e.ReceivedAt, e.BouncedAt, e.ChangedAt, e.CreatedAt) as time,
    case
        when kind = 'Message' then 'sent' || test_mark(e.Sandboxed)
        when kind = 'Bounce' then
            case
                when e.Type in ('HardBounce', 'BadEmailAddress') then 'bounce'
                when e.Type = 'Unsubscribe' then 'unsubscribe'
                when e.Type = 'SpamComplaint' then 'complaint'
                when e.Type in ('ManuallyDeactivated', 'Unconfirmed') or e.Inactive then 'suppressed'
                when e.Type in ('SMTPApiError', 'TemplateRenderingFailed') then 'dropped'
                when e.Type in ('SoftBounce', 'DnsError', 'Blocked', 'DMARCPolicy', 'SpamNotification') then 'undelivered'
                when e.Type in ('Transient', 'AutoResponder', 'AddressChange', 'Subscribe', 'OpenRelayTest', 'VirusNotification',
                    'ChallengeVerification', 'InboundError') then 'bounce of type ' || e.Type
                else concat('bounce of type ', e.Type, failure_mark('Type', e.Type))
            end
        when kind = 'SubscriptionChange' and e.SuppressSending is not true then 'resubscribe'
        when kind in ('SubscriptionChange', 'Suppression') then
            case e.SuppressionReason when 'HardBounce' then 'bounce' when 'SpamComplaint' then 'complaint' else 'unsubscribe' end
        else kind
    end as name,
    e.Tag as label,
    e.MessageID as message,
    false as machine,
    e.OriginalLink as url,
    if(kind = 'SubscriptionChange', e.MessageStream, null) as reference,
    e.Metadata as properties
from kinds;
