-- Grain: one row per sign-up.
-- A reward is null unless the path counts in `plan`: it is over, and the mail log covers it.
-- reads: paths, rewards, sends
select
    paths.consumer_id,
    paths.start_date,
    "group",
    coalesce(emails, 0) as emails,
    coalesce(convert_day <= $horizon, false) as converted,
    coalesce(unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity'), false) as unsubscribed,
    if(is_due and is_counted, reward, null) as reward
from paths
left join rewards using (path)
left join (select path, count(*) as emails from sends where place in ('inside', 'after_unsubscribe') and day <= $horizon group by path) using (path)
where paths.start_date is not null;
