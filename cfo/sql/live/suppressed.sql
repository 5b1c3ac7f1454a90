-- Grain: one row per person who is on the suppression list, or has a name under which someone who
-- shares it opted out. Reads: listed, names, all_links, events (none unless a name is shared), stopping.
with shared_stops (name) as (
    select unnest([if(alias is null or contains(consumer_id, '@'), consumer_id, null), alias])
    from events
    semi join stopping using (load_id, name, label)
    intersect
    select name from names where is_shared
),

direct (name) as (
    select folded(spelled(trimmed(id))) from listed where id is not null
    union
    from shared_stops
),

with_partners (name) as (
    from direct
    union
    select other from all_links semi join direct on one = name
    union
    select one from all_links semi join direct on other = name
)

select distinct coalesce(person, name) as id from with_partners left join names using (name) where name is not null;
