-- Grain: one row per refund or cancellation that names an order and no consumer.
-- Reads: events, changing (load_id, name, label, event).
select distinct reference, event, occurred_at, amount, refunded, amount_problem
from events
join changing using (load_id, name, label)
where problem = 'no_consumer' and reference is not null
order by all;
