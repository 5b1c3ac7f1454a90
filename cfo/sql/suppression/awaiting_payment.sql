-- Finds the unpaid orders that stop a journey's emails. Such an order is no purchase yet, but whoever
-- placed it must not be asked to buy. It must have come after the journey's trigger, and it has lapsed
-- if it is from over a week before the path's start.
-- Grain: one row per such order of a person in `asked`.
-- reads: order_rows, asked, journey_entries
-- makes: awaiting_payment
create temp view awaiting_payment as
with latest_versions as (
    from order_rows
    qualify row_number() over (
        partition by consumer_id, own_key order by version desc nulls last, occurred_at desc, file desc, edition desc, is_pending
    ) = 1
)

select consumer_id, word_id, occurred_at
from latest_versions
join asked using (consumer_id)
join journey_entries using (consumer_id, start_date)
where is_pending and occurred_at >= greatest(checkout_began(triggered_at), start_date - 7);
