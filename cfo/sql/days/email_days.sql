-- Grain of sends: one row per send. Of email_days: one per (path, day) with one, and the first's type (rule 5).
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
    (min(epoch_us(occurred_at) * 32 + type) % 32)::tinyint as type, min(occurred_at) as sent_at
from sends
where place = 'inside'
group by path, day;
