-- Grain: one row per consumer whose days may differ from those in the totals, under their id before
-- and after any new link. `stirred` is of the new loads. A new consumer counts as settled,
-- and so does everyone while the log's last date has $stood_still.
-- reads: stirred, old_names, new_names
-- stored: provisional_consumers
with touched (name) as (
    select consumer_id from stirred
    union
    select name from (select name, person, is_shared from new_names except select name, person, is_shared from old_names)
    union
    select name from (select name, person, is_shared from old_names except select name, person, is_shared from new_names)
    union
    select consumer_id from provisional_consumers where not $stood_still
),

people (consumer_id) as (
    select coalesce(person, name) from touched left join old_names using (name)
    union
    select coalesce(person, name) from touched left join new_names using (name)
)

select consumer_id, $stood_still or consumer_id not in (select consumer_id from provisional_consumers) as was_settled from people;
