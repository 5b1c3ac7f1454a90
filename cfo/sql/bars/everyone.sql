-- Grain: one row per person whom a bar may concern. Reads: barred_names, names, all_links, starters.
with named as (
    select barred_name as name, is_far from barred_names
    -- An entry that may be a domain is no person, unless someone starts under that name.
    where not (is_list and (prefix(barred_name, '@') or regexp_full_match(barred_name, '([\pL\d\-]+\.)+\pL{2,}')))
),

reached (name) as (
    select name from named
    union select other from all_links semi join named on one = name and is_far
    union select one from all_links semi join named on other = name and is_far
)

select coalesce(person, name) as consumer_id, null::date as start_date from reached left join names using (name)
union
select consumer_id, null from starters where consumer_id is not null;
