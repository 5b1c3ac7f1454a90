-- Grain: one row per group, trait and level: what was known of people before they were drawn.
-- reads: rewards, first_attributes, placed
with traits (path, trait, level) as (
    select path, name, attribute_bucket(attributes[name])
    from first_attributes, unnest($attributes::varchar[]) as names (name)
    union all
    select path, 'earlier orders', (path in (select path from placed where event = 'convert' and place = 'before_signup'))::varchar
    from rewards
)

select "group", trait, level, count(*) as consumers from traits join rewards using (path) group by all;
