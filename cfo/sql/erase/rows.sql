-- Counts the stored events under each of the names in `gone`, to show which loads must be written again.
-- Grain: one row per load and erased name that it has.
-- reads: stored_events, gone
select load_id, name, count(*) as rows
from (
    select load_id, unnest(list_concat([consumer_id, alias], order_names(consumer_id, reference, details))) as name
    from stored_events
    where consumer_id is null or consumer_id in (from gone) or alias in (from gone)
)
where name in (from gone)
group by load_id, name;
