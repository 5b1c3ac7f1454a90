-- Copies the few events that bear on suppression, so that the log is read only once. They are everyone's
-- choices about mail (choice_words), and the orders and journey triggers of those in `people`.
-- Grain: one row per such event.
-- reads: person_events, choice_words, order_words, trigger_words, people
-- makes: noted_events
create or replace temp table noted_events as
with noted_words as (
    select word_id, word_id in (from choice_words) as is_a_choice
    from (select word_id from choice_words union select word_id from order_words union from trigger_words)
)

-- Message ids are a third of the stored bytes, and are not needed here.
select person_events.* replace (null::varchar as message_id)
from person_events
join noted_words using (word_id)
where is_a_choice or consumer_id in (select consumer_id from people);
