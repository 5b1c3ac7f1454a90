-- Grain: one row per label, date, day of the path and count of earlier sends of that label.
-- The day is null for people with no path.
-- reads: events, meanings, paths
with sent as (
    select distinct consumer_id, split_part(label, chr(31), 1) as tag, date
    from events
    join (from meanings where event in ('sent', 'delivered')) using (word_id)
    where problem is null and occurred_at <= $now::timestamp
),

placed_sends as (
    select
        trim(tag) as label, date,
        if(date >= start_date, date - start_date + 1, null)::integer as day,
        row_number() over (partition by consumer_id, tag order by date)::integer as nth,
        coalesce(least(convert_day, unsubscribe_day) >= day, true) as is_open
    from sent
    left join paths using (consumer_id)
)

select
    label, date, day, nth,
    count(*) as sends,
    count(*) filter (where is_open) as open
from placed_sends
group by all;
