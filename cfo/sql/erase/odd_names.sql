-- Finds the names that an earlier release stored without cleaning them, and that stand for one of
-- names_given. They must be erased under their stored spelling too.
-- Grain: one row per such name.
-- reads: stored_events, names_given
select name
from (select distinct unnest([consumer_id, alias]) as name from stored_events)
where is_odd(name) and lower(spelled(name)) in (select name from names_given);
