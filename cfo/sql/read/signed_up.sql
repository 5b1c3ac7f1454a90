-- Finds which of the `wanted` ids and addresses appear on a sign-up, and the latest load in which each
-- does.
-- Grain: one row per such name.
-- reads: stored_events, signup_words, wanted
with names_on_signups as (
    select load_id, unnest([consumer_id, alias]) as name from stored_events semi join signup_words using (word_id)
)

select name, max(load_id) as load_id
from names_on_signups
semi join wanted using (name)
group by name;
