-- Grain: one row per (path, day) with a send. Rule 5: its type is that of the first.
-- Reads: sends.
create or replace temp table email_days as
select path, day, (min(epoch_us(occurred_at) * 32 + type) % 32)::tinyint as type, min(occurred_at) as sent_at
from sends
where outside = 0
group by path, day;
