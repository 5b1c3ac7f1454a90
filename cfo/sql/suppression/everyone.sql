-- Grain: one row per person whom a bar may concern.
-- reads: suppressed_names, linked_names, all_links, person_events, starting_words
-- makes: everyone_named
create or replace temp table everyone_named as
with named as (
    select suppressed_name as name, is_far from suppressed_names
    -- An entry that may be a domain is no person, unless someone starts under that name.
    where not (is_list and (prefix(suppressed_name, '@') or regexp_full_match(suppressed_name, '([\pL\d\-]+\.)+\pL{2,}')))
),

reached (name) as (
    select name from named
    union select other from all_links semi join named on one = name and is_far
    union select one from all_links semi join named on other = name and is_far
)

select coalesce(person, name) as consumer_id, null::date as start_date from reached left join linked_names using (name)
union
select consumer_id, null
from person_events
semi join starting_words using (word_id)
where $has_lists and consumer_id is not null and exists (from suppressed_names where is_list and prefix(suppressed_name, '@'));
