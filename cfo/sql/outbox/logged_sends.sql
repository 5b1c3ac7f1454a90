-- Grain: one row per open path and type, with the days on which the log shows it, $date included.
-- A template of a series says that those before it have had their turn, even if one never arrived.
-- reads: mapped, events, open_paths, email_types, series_words
with by_event as (
    select consumer_id, name as action, count(distinct date) as days, list(distinct date) as dates, max(date) as last_date
    from mapped
    join open_paths using (consumer_id)
    join email_types using (type)
    where event in ('sent', 'delivered') and date >= start_date and occurred_at <= $run_at::timestamp
    group by consumer_id, name, event
),

in_series as (
    select consumer_id, action, max(turn) as turn
    from events
    join series_words using (word_id)
    join open_paths using (consumer_id)
    where problem is null and date >= start_date and occurred_at <= $run_at::timestamp
    group by all
)

select
    consumer_id, action, greatest(max(days), max(turn)) as logged,
    arg_max(dates, (days, last_date, list_sort(dates))) as dates,
    min(last_date) = $date::date as is_logged_today
from by_event
left join in_series using (consumer_id, action)
group by consumer_id, action;
