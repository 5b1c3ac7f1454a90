-- Grain: one row per person in the drip and email type that the log shows them getting, up to $run_at.
-- `logged` is how many they have had, `dates` lists the dates, and `is_logged_today` says whether one
-- went on $date. These keep cfo from repeating an email that something else has sent.
-- reads: mapped, events, open_paths, email_types, series_words
with
-- One email may be logged as both sent and delivered, so the two events are counted apart.
by_event as (
    select consumer_id, name as action, count(distinct date) as days, list(distinct date) as dates, max(date) as last_date
    from mapped
    join open_paths using (consumer_id)
    join email_types using (type)
    where event in ('sent', 'delivered') and date >= start_date and occurred_at <= $run_at::timestamp
    group by consumer_id, name, event
),

-- A series is a list of templates that go one after another. Someone who got its third has had three
-- turns, even if an earlier one never arrived.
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
