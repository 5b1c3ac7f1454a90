-- Grain: one row per person in the drip on $date, with what `cfo run` needs to time their email.
-- $run_at is the time of the run, and $zone_column names the attribute that holds a person's timezone.
-- reads: mapped, open_paths, email_types, decisions, first_attributes
with
-- The sends come from `mapped`, which has all the log's events. The paths end where $date begins, and so
-- lack that date's own.
logged as (
    select consumer_id, date, occurred_at, event, name
    from mapped
    semi join open_paths using (consumer_id)
    left join email_types using (type)
    where event in ('sent', 'delivered') and occurred_at <= $run_at::timestamp
),

-- `decided_at` is null for a decision of `cfo decide`, whose email is on a send list.
decided as (
    select
        consumer_id,
        count(*) as decided_days,
        bool_or(date = $date::date and decided_at is null and action <> 'none') as is_on_a_list,
        max(day) filter (where date > $date::date - $horizon::integer) as last_decided_day
    from decisions
    semi join open_paths using (consumer_id)
    group by consumer_id
),

-- This pairs each send of the last days with the decision that asked for it, if any. A mailer may send
-- on the day after. Sends from before cfo's first decision are left out.
matched as (
    select logged.consumer_id, occurred_at, event, name, max(decisions.date) as decided_on
    from logged
    left join decisions
        on decisions.consumer_id = logged.consumer_id and action = name and logged.date - decisions.date in (0, 1)
    where logged.date >= $date::date - 3
        and occurred_at >= (select min(coalesce(decided_at, date::timestamp)) from decisions)
    group by all
),

-- A send is a stray if cfo did not ask for it. An old drip with the same schedule as cfo's shows as a
-- second send for one decision.
strays as (
    select consumer_id
    from matched
    group by consumer_id, event, name, decided_on
    having decided_on is null or max(occurred_at) - min(occurred_at) > interval 10 minutes
)

select
    consumer_id,
    attributes[$zone_column::varchar] as zone,
    last_sent_at,
    coalesce(decided_days, 0) as decided_days,
    coalesce(last_decided_day, 0) as last_decided_day,
    is_on_a_list is true as is_on_a_list,
    consumer_id in (from strays) as has_stray_sends
from open_paths
left join first_attributes using (path)
left join (select consumer_id, max(occurred_at) as last_sent_at from logged group by all) using (consumer_id)
left join decided using (consumer_id);
