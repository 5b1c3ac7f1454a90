-- Grain: one row per wanted name that stands on a sign-up. Reads: events, signup_words, wanted.
select name, max(load_id) as load_id
from (
    select load_id, unnest([consumer_id, alias]) as name
    from events
    semi join signup_words using (load_id, name, label)
)
semi join wanted using (name)
group by name;
