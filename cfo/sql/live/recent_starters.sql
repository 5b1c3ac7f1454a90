-- Grain: one row per person who has had an event that can start a path, on the date $since or later.
-- `cfo run` reads only these people's events, since nobody else can be in the drip.
-- reads: events, starting_words
select distinct consumer_id
from events
semi join starting_words using (word_id)
where date >= $since::date and problem is null;
