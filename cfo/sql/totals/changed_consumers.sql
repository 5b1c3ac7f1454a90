-- Finds the consumers whose tallies an ingest must work out again (see etl/days/totals.py). They are
-- those whom the new loads affect, those whose linked names differ between old_names and new_names, and,
-- unless $keeps_provisional, all provisional consumers.
-- Grain: one row per such consumer, under their id both before and after any new link.
-- `must_subtract` says that whatever they added before is still in the kept tallies. It is false only
-- for provisional consumers whose tallies are dropped all together. A new consumer has nothing to
-- subtract.
-- reads: affected_consumers, old_names, new_names
-- stored: provisional_consumers
with touched (name) as (
    select consumer_id from affected_consumers
    union
    select name from (select name, person, is_shared from new_names except select name, person, is_shared from old_names)
    union
    select name from (select name, person, is_shared from old_names except select name, person, is_shared from new_names)
    union
    select consumer_id from provisional_consumers where not $keeps_provisional
),

people (consumer_id) as (
    select coalesce(person, name) from touched left join old_names using (name)
    union
    select coalesce(person, name) from touched left join new_names using (name)
)

select
    consumer_id,
    $keeps_provisional or consumer_id not in (select consumer_id from provisional_consumers) as must_subtract
from people;
