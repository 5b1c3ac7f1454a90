-- Grain: one row per open path and type, with the days on which the log shows it, $date included.
-- reads: mapped, open_paths, email_types
with by_event as (
    select consumer_id, name as action, count(distinct date) as days, list(distinct date) as dates, max(date) as last_date
    from mapped
    join open_paths using (consumer_id)
    join email_types using (type)
    where event in ('sent', 'delivered') and date >= start_date and occurred_at <= $run_at::timestamp
    group by consumer_id, name, event
)

select
    consumer_id, action, max(days) as logged, arg_max(dates, (days, last_date, list_sort(dates))) as dates,
    min(last_date) = $date::date as is_logged_today
from by_event
group by consumer_id, action;
