-- One row: whether some order has rows of one instant with different amounts. Reads: events.
select count(*) > 0
from (
    select 1
    from events
    where coalesce(amount, refunded) is not null
    group by consumer_id, occurred_at, name, reference
    having count(distinct coalesce(amount, -refunded)) > 1
);
