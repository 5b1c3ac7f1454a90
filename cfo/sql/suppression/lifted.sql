-- Grain: one row per "not yet" that a later yes has lifted. A record is one row of a table, in any
-- of its versions. A no on a record that said yes is a withdrawal, and a yes that is merely stated
-- again is no later. A word for an account's standing (1) does not lift a no about mail (2).
-- reads: events, person_events, stopping, agreeing_words
-- makes: lifted
create or replace temp table lifted as
with refusals as (
    select
        consumer_id, word_id, name, occurred_at, answered_at, not_yet,
        -- A date with no time may mean any hour of it.
        answered_at + if(time_of_day(answered_at, $zone) = 0, interval 1 day, interval 0 day) as answered_by
    from events
    join stopping using (word_id)
    where not_yet > 0
),

agreements as (
    select consumer_id, name, occurred_at, agrees, min(if(answers is null, occurred_at, answered_at)) as answered_at
    from person_events
    join agreeing_words using (word_id)
    semi join refusals using (consumer_id)
    group by all
)

select refusal.consumer_id, word_id, refusal.occurred_at, refusal.answered_at
from refusals as refusal
join agreements as agreement using (consumer_id)
where agrees >= not_yet and agreement.answered_at <= $now::timestamp
group by all
having bool_or(agreement.answered_at >= answered_by and agreement.answered_at > refusal.answered_at) and not bool_or(
    (agreement.name, agreement.occurred_at) is not distinct from (refusal.name, refusal.occurred_at)
    and agreement.answered_at <= refusal.answered_at
);
