-- Lists everyone who might be suppressed. It stands in for `asked` in suppression/suppressions.sql when
-- the question is about all people, and not about given ones.
-- Grain: one row per person. start_date is null, so no purchase suppresses them.
-- reads: suppressed_names, linked_names, all_links, person_events, starting_words
-- makes: everyone_named
create or replace temp table everyone_named as
with named as (
    select suppressed_name as name, extends_to_partners from suppressed_names
    -- An entry that may be a domain is no person, unless someone starts under that name.
    where not (is_list and (prefix(suppressed_name, '@') or regexp_full_match(suppressed_name, '([\pL\d\-]+\.)+\pL{2,}')))
),

-- Adds the names that share a row with a suppressed name, where the suppression extends to them.
reached (name) as (
    select name from named
    union select other from all_links semi join named on one = name and extends_to_partners
    union select one from all_links semi join named on other = name and extends_to_partners
)

select coalesce(person, name) as consumer_id, null::date as start_date from reached left join linked_names using (name)
union
-- If a list names a domain, anyone who starts a path may have an address there.
select consumer_id, null
from person_events
semi join starting_words using (word_id)
where $has_lists and consumer_id is not null and exists (from suppressed_names where is_list and prefix(suppressed_name, '@'));
