-- Lists the times of day at which emails went, from which etl/days/send_patterns.py learns the send
-- times.
-- Grain: one row per path and day with a send, in an order that depends on nothing but the log.
-- `sent`, `started` and `previous` are the times of day, in seconds, of this send, of the path's start
-- and of the send before. `stayed` is false if the person bought or left on that day.
-- reads: email_days, paths
select
    features, started, previous,
    time_of_day(sent_at, $zone) as sent,
    day < last_day or ending is null as stayed
from with_clocks('email_days', $zone)
join paths using (path)
order by hash(consumer_id, day), consumer_id, day;
