-- Grain: one row per open path, with what decides when it may be mailed.
-- Reads: open_paths, mapped (which has the date's own sends too), first_attributes, decisions, email_types.
with logged as (
    select consumer_id, date, occurred_at, name
    from mapped
    semi join open_paths using (consumer_id)
    left join email_types using (type)
    where event in ('sent', 'delivered') and occurred_at <= $run_at::timestamp
),

decided as (
    select consumer_id, min(date) as first_decided
    from decisions
    semi join open_paths using (consumer_id)
    group by consumer_id
),

-- A mailer may send an email on the day after it was handed over.
strays as (
    select distinct logged.consumer_id
    from logged
    join decided using (consumer_id)
    anti join decisions
        on decisions.consumer_id = logged.consumer_id and action = name and logged.date - decisions.date in (0, 1)
    where logged.date >= greatest(first_decided, $date::date - 3)
)

select
    consumer_id,
    started_at,
    attributes[$zone::varchar] as zone,
    last_sent_at,
    first_decided is null and coalesce(last_sent_at < started_at, true) as is_untouched,
    consumer_id in (from strays) as has_stray_sends
from open_paths
left join first_attributes using (path)
left join (select consumer_id, max(occurred_at) as last_sent_at from logged group by all) using (consumer_id)
left join decided using (consumer_id);
