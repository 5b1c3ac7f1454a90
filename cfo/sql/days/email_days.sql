-- Finds each day's action, which is the type of its first send (rule 5 in docs/logs.md).
-- Grain of sends: one row per email that was really sent, inside a path or not.
-- Grain of email_days: one row per path and day with such a send.
-- reads: placed, void_sends
-- makes: sends, email_days
create temp view sends as
select placed.*
from placed
anti join void_sends on placed.rowid = void_sends.id
where event in ('sent', 'delivered') and place <> 'in_the_future';

create or replace temp table email_days as
select
    path, any_value(provisional) as provisional, day,
    -- Types are numbered below 32, so one number sorts by time and then by type, and its low bits are
    -- the type.
    (min(epoch_us(occurred_at) * 32 + type) % 32)::tinyint as type, min(occurred_at) as sent_at
from sends
where place = 'inside'
group by path, day;
