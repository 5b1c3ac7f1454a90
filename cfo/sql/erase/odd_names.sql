-- Grain: one row per name that an earlier release stored unparsed, and that is one of names_given.
-- reads: stored_events, names_given
select name
from (select distinct unnest([consumer_id, alias]) as name from stored_events)
where is_odd(name) and lower(spelled(name)) in (select name from names_given);
