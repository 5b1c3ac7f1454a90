-- Grain: one row per load and name to be erased, with the rows that count under it.
-- reads: stored_events, gone
select load_id, name, count(*) as rows
from (
    select load_id, unnest(list_concat([consumer_id, alias], order_names(consumer_id, reference, details))) as name
    from stored_events
    where consumer_id is null or consumer_id in (from gone) or alias in (from gone)
)
where name in (from gone)
group by load_id, name;
