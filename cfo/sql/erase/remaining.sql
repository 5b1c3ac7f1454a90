-- Gives the events that remain once the names in `gone` are erased. `stopping` has the words of the log
-- that suppress someone.
-- Grain: that of the stored events, less the rows that have an erased name or only an erased order.
-- reads: stored_events, gone, stopping
-- makes: remaining_events
create temp view remaining_events as
with flagged as (
    select *, coalesce(consumer_id in (from gone), false) as id_is_gone, coalesce(alias in (from gone), false) as alias_is_gone
    from stored_events
    where consumer_id is not null or not exists (
        from (select unnest(order_names(consumer_id, reference, details)) as id) where id in (from gone)
    )
)

select * exclude (id_is_gone, alias_is_gone, word_id) from flagged where not id_is_gone and not alias_is_gone
union all by name
-- An opt-out with two names, of which one is erased, still suppresses whoever has the second. So it
-- stays, under the second name alone and without its other details.
select
    load_id, if(id_is_gone, alias, consumer_id) as consumer_id, occurred_at, date, name, label, machine, problem,
    statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers, answered_at
from flagged
semi join stopping using (word_id)
where id_is_gone <> alias_is_gone and alias is not null;
