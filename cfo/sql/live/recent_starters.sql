-- Grain: one row per person with an event from $since on that can start a path.
-- Reads: recent_events, starting_words.
select distinct consumer_id
from recent_events
semi join starting_words using (load_id, name, label)
where date >= $since::date and problem is null;
