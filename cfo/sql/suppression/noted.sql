-- Grain: one row per event that may bar someone: anyone's choices, and the orders of those asked about,
-- with what starts their journey.
-- reads: person_events, choice_words, order_words, trigger_words, people
-- makes: noted_events
create or replace temp table noted_events as
with noted_words as (
    select word_id, word_id in (from choice_words) as is_a_choice
    from (select word_id from choice_words union select word_id from order_words union from trigger_words)
)

-- Message ids are a third of the stored bytes, and bar nobody.
select person_events.* replace (null::varchar as message_id)
from person_events
join noted_words using (word_id)
where is_a_choice or consumer_id in (select consumer_id from people);
