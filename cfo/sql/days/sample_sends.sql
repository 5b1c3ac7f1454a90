-- Grain: one row per day with a send, in an order that depends on nothing but the log.
-- Reads: email_days, paths, and the macros of clocks.sql and endings.sql.
select
    features, started, previous,
    time_of_day(sent_at) as sent,
    day < last_day or ending is null as stayed
from with_clocks('email_days')
join paths using (path)
order by hash(consumer_id, day), consumer_id, day;
