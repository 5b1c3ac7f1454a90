-- Mailchimp's warehouse tables. A recipient's row has no time: that is the campaign's.
select
    member_id as consumer_id,
    campaign.send_time as timestamp,
    'sent' as event,
    coalesce(campaign.title::varchar, campaign_id::varchar) as email_type,
    campaign_id as message_id
from campaign_recipient
left join campaign on campaign.id::varchar = campaign_id::varchar;
