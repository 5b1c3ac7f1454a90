-- Gives each word its kind of event. A word is one distinct way in which a file describes events: their
-- name, label, status and so on. etl/days/whole_log.py supplies meant_words.
-- Grain: one row per word that is an event. `type` is the number of an email's type, or of a signal.
-- `is_flag` marks a response that was read from a yes-or-no column of its send's row, and so has the
-- send's time and not its own.
-- reads: meant_words
-- makes: meanings
create or replace temp table meanings as
select word_id, event::event_kind as event, is_flag, type::tinyint as type from meant_words where event is not null;
