-- Grain: one row per refund or cancellation that names an order and no consumer.
-- Reads: events, changing (load_id, name, label, role).
select distinct load_id, name, label, occurred_at, reference, amount, refunded, amount_problem, details
from events
join changing using (load_id, name, label)
where problem = 'no_consumer' and (coalesce(reference, details.parent) is not null or len(details.other_ids) > 0)
    and (role in ('refund', 'cancel', 'failed refund') or amount_problem = 'negative' and role <> 'unpaid')
order by all;
