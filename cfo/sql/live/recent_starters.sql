-- Grain: one row per person with an event from $since on that can start a path.
-- reads: events, starting_words
select distinct consumer_id
from events
semi join starting_words using (word_id)
where date >= $since::date and problem is null;
