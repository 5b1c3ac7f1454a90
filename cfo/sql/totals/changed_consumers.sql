-- Grain: one row per consumer whose days may differ from those in the totals.
-- Reads: events (only the new loads), provisional_consumers. A new consumer counts as settled.
select distinct consumer_id, true as was_settled
from events
anti join provisional_consumers using (consumer_id)
where problem is null
union all
select consumer_id, false from provisional_consumers;
