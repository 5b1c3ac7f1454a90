-- One row: whether some version of an order has rows with different amounts. Reads: events.
select count(*) > 0
from (
    select 1
    from events
    where amount is not null
    group by consumer_id, occurred_at, name, reference, details.version
    having count(distinct amount) > 1
);
