-- Lists each sign-up's group, emails and outcomes within the $horizon, for `cfo export people`.
-- The reward is null unless the person counts in `cfo plan`: their days are over, and the mail log covers them.
-- Grain: one row per sign-up.
-- reads: paths, rewards, emails_per_path, assignments
select
    paths.consumer_id,
    paths.start_date,
    arm as "group",
    coalesce(emails, 0) as emails,
    coalesce(convert_day <= $horizon, false) as converted,
    coalesce(unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity'), false) as unsubscribed,
    if(is_due and is_counted, reward, null) as reward
from paths
left join (select path, is_due, is_counted, reward from rewards) using (path)
left join emails_per_path using (path)
left join assignments using (consumer_id)
where paths.start_date is not null;
