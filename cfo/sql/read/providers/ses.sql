-- Amazon SES: bare, in an SNS envelope (the event is a JSON string), or from EventBridge.
with events as (
    select row, json_transform(
        coalesce(try_cast(record ->> '$.Message' as json), record -> '$.detail', record), '{
        "eventType": "VARCHAR", "notificationType": "VARCHAR",
        "mail": {"timestamp": "VARCHAR", "messageId": "VARCHAR", "destination": ["VARCHAR"],
                 "tags": "MAP(VARCHAR, VARCHAR[])"},
        "delivery": {"timestamp": "VARCHAR", "recipients": ["VARCHAR"]},
        "bounce": {"timestamp": "VARCHAR", "bounceType": "VARCHAR",
                   "bouncedRecipients": [{"emailAddress": "VARCHAR"}]},
        "complaint": {"timestamp": "VARCHAR", "complaintFeedbackType": "VARCHAR",
                      "complaintSubType": "VARCHAR", "complainedRecipients": [{"emailAddress": "VARCHAR"}]},
        "open": {"timestamp": "VARCHAR", "isBotEvent": "VARCHAR"},
        "click": {"timestamp": "VARCHAR", "link": "VARCHAR", "isBotEvent": "VARCHAR"},
        "subscription": {"timestamp": "VARCHAR", "newTopicPreferences": "JSON", "oldTopicPreferences": "JSON"}
    }') as e
    from json_records
),

named as (
    select
        *,
        coalesce(e.eventType, e.notificationType, 'SNS notice') as kind,
        kind in ('Open', 'Click', 'Subscription') and len(e.mail.destination) > 1 as is_shared,
        coalesce(
            e.delivery.recipients,
            [r.emailAddress for r in coalesce(e.bounce.bouncedRecipients, e.complaint.complainedRecipients)],
            if(is_shared and kind <> 'Subscription', null, e.mail.destination)
        ) as recipients,
        -- A tag that sounds like the email's kind comes first, and those that SES adds are dropped.
        list_sort([
            {'rank': not regexp_matches(t.key, '(?i)campaign|type|category|template'), 'key': t.key, 'value': t.value}
            for t in map_entries(e.mail.tags) if not starts_with(t.key, 'ses:')
        ]) as own_tags
    from events
)

select
    row,
    bare_address(unnest(if(len(recipients) > 0, recipients, [null]))) as address,
    null::varchar as account,
    -- mail.timestamp is the time of sending on every event.
    if(
        kind in ('Send', 'Reject', 'Rendering Failure'),
        e.mail.timestamp,
        coalesce(
            e.delivery.timestamp, e.bounce.timestamp, e.complaint.timestamp,
            e.open.timestamp, e.click.timestamp, e.subscription.timestamp
        )
    ) as time,
    case
        when is_shared and kind <> 'Subscription' then 'several_recipients'
        when kind in ('Reject', 'Rendering Failure') then 'dropped'
        when kind = 'Bounce' and e.bounce.bounceType is distinct from 'Permanent'
            then 'soft bounce' || failure_mark('bounceType', nullif(e.bounce.bounceType, 'Transient'))
        when e.complaint.complaintFeedbackType = 'not-spam' then 'not spam'
        when e.complaint.complaintSubType like 'On%SuppressionList' then 'suppressed'
        when opt_outs(e.subscription.newTopicPreferences) > opt_outs(e.subscription.oldTopicPreferences)
            or is_set(e.subscription.newTopicPreferences ->> '$.unsubscribeAll')
            then 'unsubscribe'
        else kind
    end as name,
    tags(flatten([t.value for t in own_tags])) as label,
    e.mail.messageId as message,
    coalesce(coalesce(e.open.isBotEvent, e.click.isBotEvent) = 'Likely', false) as machine,
    e.click.link as url,
    to_json(map([t.key for t in own_tags], [t.value[1] for t in own_tags])) as properties
from named;
