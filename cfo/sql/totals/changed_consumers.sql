-- Grain: one row per consumer whose days may differ from those in the totals, under their id before
-- and after any new link. Reads: events (only the new loads), provisional_consumers, old_names, new_names,
-- early_before and early_now (early_endings.sql under the old and the new send times).
-- A new consumer counts as settled.
with touched (name) as (
    select consumer_id from events where problem is null
    union
    select alias from events where alias is not null
    union
    select name from (select name, person, is_shared from new_names except select name, person, is_shared from old_names)
    union
    select name from (select name, person, is_shared from old_names except select name, person, is_shared from new_names)
    union
    select consumer_id from provisional_consumers
    union
    select consumer_id from (from early_before except from early_now)
    union
    select consumer_id from (from early_now except from early_before)
),

people (consumer_id) as (
    select coalesce(person, name) from touched left join old_names using (name)
    union
    select coalesce(person, name) from touched left join new_names using (name)
)

select consumer_id, consumer_id not in (select consumer_id from provisional_consumers) as was_settled from people;
