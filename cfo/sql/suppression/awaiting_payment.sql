-- Grain: one row per order that awaits payment, and came after what set off the journey of someone asked about.
-- It is no purchase yet, but whoever placed it must not be asked to buy. One from over a week before has lapsed.
-- reads: order_rows, asked, journey_entries
-- makes: awaiting_payment
create temp view awaiting_payment as
with standing as (
    from order_rows
    qualify row_number() over (
        partition by consumer_id, own_key order by version desc nulls last, occurred_at desc, file desc, edition desc, is_pending
    ) = 1
)

select consumer_id, word_id, occurred_at
from standing
join asked using (consumer_id)
join journey_entries using (consumer_id, start_date)
where is_pending and occurred_at >= greatest(checkout_began(triggered_at), start_date - 7);
