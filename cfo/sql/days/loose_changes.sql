-- Finds the refunds and cancellations that name an order but no consumer. They lie in no consumer's
-- shard, so they are read once and given to every part of the log. `changing` has the words to look for.
-- Grain: one row per such refund or cancellation.
-- reads: stored_events, changing
select distinct word_id, occurred_at, reference, amount, refunded, amount_problem, details
from stored_events
join changing using (word_id)
where problem = 'no_consumer' and (coalesce(reference, details.parent) is not null or len(details.other_ids) > 0)
    and (role in ('refund', 'cancel', 'failed refund') or amount_problem = 'negative' and role <> 'unpaid')
order by all;
