-- Grain: one row for each thing that adds to a subject's reward: a send, an unsubscribe, and the first
-- conversion or, with a window, each purchase of $reward_days days.
-- reads: sends, email_types, prices, paths, subjects, worths, all_worths
-- makes: entries
create or replace temp table entries as
with priced as (
    select consumer_id, occurred_at, date, price
    from sends
    join email_types using (type)
    join prices using (name)
    join paths using (path)
    where price <> 0
)

select path, (date - start_date + 1)::integer as day, price as amount
from priced
join subjects using (consumer_id)
where day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity') and (occurred_at <= past_until) is not true
union all
select path, unsubscribe_day, $unsubscribe::double
from subjects
where unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity')
union all
select path, convert_day, coalesce(worth, $usual::double)
from worths
join subjects using (path)
where not $has_window
union all
select path, day, coalesce(worth, $usual::double) from all_worths where $has_window and day <= $reward_days;
