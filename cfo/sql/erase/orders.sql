-- Grain: one row per id of an order that only those to be erased have, as a name.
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
