-- Finds the refusals that no longer hold. Someone whose consent was "not yet" given (pending, or an
-- unticked box) can be mailed once a later row confirms it.
-- Grain: one row per such refusal that a later yes has lifted.
-- `not_yet` and `agrees` are the levels of a refusal and of a yes: 1 is about an account's standing, and
-- 2 about mail. A yes lifts only a refusal of its own level or a lower one.
-- Rows with the same consumer, event name and occurred_at are versions of one record, such as a user's
-- row in successive exports. `answered_at` is when a version gave its answer.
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

-- Each record's yes dates from its earliest version, since merely stating it again is no new consent.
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
-- Some yes must be later than the refusal.
having bool_or(agreement.answered_at >= answered_by and agreement.answered_at > refusal.answered_at)
    -- If the same record said yes before, the refusal withdraws that consent, and nothing lifts it.
    and not bool_or(
        (agreement.name, agreement.occurred_at) is not distinct from (refusal.name, refusal.occurred_at)
        and agreement.answered_at <= refusal.answered_at
    );
