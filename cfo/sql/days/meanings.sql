-- Grain: one row per word that is an event. `type` numbers an email's type, or a signal.
-- A flag is on the row of its send, whose time it has.
-- reads: meant_words
-- makes: meanings
create or replace temp table meanings as
select word_id, event::event_kind as event, is_flag, type::tinyint as type from meant_words where event is not null;
