-- Grain: one row per name that an earlier release stored unparsed, and that is one of `given`. Reads: events.
select name
from (select distinct unnest([consumer_id, alias]) as name from events)
where is_odd(name) and lower(bare_name(name)) in (select name from given);
