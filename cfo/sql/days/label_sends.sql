-- Counts when each label is sent, so that `cfo init` can tell a drip from newsletters and triggered
-- mail.
-- Grain: one row per label, date, day of the path, and `nth`, which is 1 for a person's first send of
-- the label. The day is null for people with no path.
-- `open` counts the sends to people who had neither bought nor left before that day, and `to_buyers`
-- those that followed a purchase.
-- reads: events, meanings, paths
with sent as (
    -- Character 31 separates a label's tags, and only the first tag is used.
    select consumer_id, split_part(label, chr(31), 1) as tag, date, min(occurred_at) as sent_at
    from events
    join (from meanings where event in ('sent', 'delivered')) using (word_id)
    where problem is null and occurred_at <= $now::timestamp
    group by all
),

placed_sends as (
    select
        trim(tag) as label, date,
        if(date >= start_date, date - start_date + 1, null)::integer as day,
        row_number() over (partition by consumer_id, tag order by date)::integer as nth,
        coalesce(least(convert_day, unsubscribe_day) >= day, true) as is_open,
        coalesce(sent_at > converted_at, false) as is_after_purchase
    from sent
    left join paths using (consumer_id)
)

select
    label, date, day, nth,
    count(*) as sends,
    count(*) filter (where is_open) as open,
    count(*) filter (where is_after_purchase) as to_buyers
from placed_sends
group by all;
