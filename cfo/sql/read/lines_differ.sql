-- Finds whether a file has a row for each line of an order, so that their amounts must be added up.
-- One row: whether some version of an order has rows with different amounts.
-- reads: written_events
select count(*) > 0
from (
    select 1
    from written_events
    where amount is not null
    group by consumer_id, occurred_at, name, statuses, kind, reference, details.version
    having count(distinct amount) > 1
);
