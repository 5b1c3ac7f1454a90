-- The vocabulary. All that must be known of the whole log can be read from this small table.
-- Grain: one row per word (a load's name, label and what other cells say), machine, problem and date.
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
