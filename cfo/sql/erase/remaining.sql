-- Grain: that of events, less the rows of erased names.
-- An opt-out also bars whoever shares its other name, so it stays under that name alone.
-- reads: stored_events, gone, stopping
-- makes: remaining_events
create temp view remaining_events as
with flagged as (
    select *, coalesce(consumer_id in (from gone), false) as own, coalesce(alias in (from gone), false) as other
    from stored_events
    where consumer_id is not null or not exists (
        from (select unnest(order_names(consumer_id, reference, details)) as id) where id in (from gone)
    )
)

select * exclude (own, other, word_id) from flagged where not own and not other
union all by name
select
    load_id, if(own, alias, consumer_id) as consumer_id, occurred_at, date, name, label, machine, problem,
    statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers, answered_at
from flagged
semi join stopping using (word_id)
where own <> other and alias is not null;
