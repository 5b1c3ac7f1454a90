-- Grain: that of events, less the rows of erased names. Reads: events, gone, stopping.
-- An opt-out also bars whoever shares its other name, so it stays under that name alone.
create or replace temp view new_events as
with flagged as (
    select *, coalesce(consumer_id in (from gone), false) as own, coalesce(alias in (from gone), false) as other
    from events
    where consumer_id is not null or not exists (
        from (select unnest(order_names(consumer_id, reference, details)) as id) where id in (from gone)
    )
)

select * exclude (own, other) from flagged where not own and not other
union all by name
select load_id, if(own, alias, consumer_id) as consumer_id, occurred_at, date, name, label, machine, problem
from flagged
semi join stopping using (load_id, name, label)
where own <> other and alias is not null;
