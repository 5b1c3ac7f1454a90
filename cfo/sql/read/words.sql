-- Counts the vocabulary, a small table that answers most questions about the whole log without a scan of
-- it.
-- A word is one combination of a load, an event's name, its label and what its other cells say.
-- Grain: one row per word, machine, problem and date.
-- reads: stored_events
-- makes: counted_words
create temp view counted_words as
select
    any_value(columns('^(load_id|name|label|statuses|kind|is_test|is_other_channel|is_unsubscribe_link|answers)$')),
    machine, problem, date, count(*) as rows, min(occurred_at) as first_at
from stored_events
group by word_id, machine, problem, date;

select
    load_id, name, label, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers, machine, problem, date,
    rows, first_at,
    wording_of(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers) as wording,
    hash(load_id, label, wording) as word_id
from counted_words
order by load_id, name, label, wording, machine, problem, date;
