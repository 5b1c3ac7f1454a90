-- Finds the orders that belong only to the names in `gone`, which are being erased. A refund may name an
-- order and no person, so these ids are erased too, each as the name 'order:ID'.
-- Grain: one row per id of such an order.
-- reads: stored_events, gone
select 'order:' || id as name
from (
    select
        unnest(ids_of_order(reference, details)) as id,
        consumer_id in (from gone) or alias in (from gone) as is_theirs
    from stored_events
    where consumer_id is not null and (reference is not null or details is not null)
)
group by id
having bool_and(is_theirs is true)
order by id;
