-- Grain: one row per event that may bar someone: anyone's choices, and the orders of those asked about.
-- reads: person_events, noted_words, people
-- offers: events
create or replace temp table events as
select person_events.*
from person_events
join noted_words using (word_id)
where is_a_choice or consumer_id in (select consumer_id from people);
