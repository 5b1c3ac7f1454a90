-- Grain: one row per wanted name that stands on a sign-up.
-- reads: stored_events, signup_words, wanted
select name, max(load_id) as load_id
from (select load_id, unnest([consumer_id, alias]) as name from stored_events semi join signup_words using (word_id))
semi join wanted using (name)
group by name;
