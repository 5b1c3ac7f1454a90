-- Grain: one row per day with a send, in an order that depends on nothing but the log.
-- reads: email_days, paths
select
    features, started, previous,
    time_of_day(sent_at, $zone) as sent,
    day < last_day or ending is null as stayed
from with_clocks('email_days', $zone)
join paths using (path)
order by hash(consumer_id, day), consumer_id, day;
