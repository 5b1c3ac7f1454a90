-- Finds the members of a test that the firm ran itself, from the rows of its log that name an arm.
-- A person counts from the first such row. evidence/comparison.py describes the columns of the result.
-- An arm's key is its name with case and spaces evened out, and `spelled` is the name as the log wrote it.
-- `mapped` has the log's events, each with one of cfo's kinds.
--   $arm_column     the column of the log that holds the arm
--   $arms           the keys of the arms to keep, or an empty list for all
--   $per_label      whether each label, which is the name of an email, is a test of its own
--   $reward_days    the days for which a person's outcomes count
--   $since, $until and $now bound the rows that are read.
-- Grain of arm_rows: one row per row of the log that names an arm.
-- Grain of arm_subjects, arm_labels and the result: one row per person and test. arm_subjects has the
-- columns of days/subjects.sql, so the other queries can read it as their subjects.
-- reads: events, arm_words, mapped, paths
-- makes: arm_rows, arm_subjects, arm_labels
create or replace temp table arm_rows as
select
    consumer_id, occurred_at, date, load_id, entered_by, arm_words.label,
    trim(attributes[$arm_column::varchar]) as spelled, arm_key(spelled) as arm,
    if($per_label, arm_words.label, '') as test
from events
join arm_words using (word_id)
where arm is not null and problem is null and (len($arms::varchar[]) = 0 or arm in $arms::varchar[])
    and (arm_words.label <> '' or not $per_label)
    and date between $since::date and $until::date and occurred_at <= $now::timestamp;

create or replace temp table arm_subjects as
with
-- Each person's first row in each test gives their arm and their day 1.
first_rows as (
    select
        consumer_id, test, count(distinct nullif(label, '')) > 1 as has_other_label,
        unnest(arg_min(
            {'arm': arm, 'spelled': spelled, 'start_date': date, 'entered_at': occurred_at, 'entered_by': entered_by, 'label': label},
            -- If two arms share an instant, a hash picks one, so that neither is favoured.
            (occurred_at, load_id, unit(arm || ':' || consumer_id), label, entered_by, spelled)
        ))
    from arm_rows
    group by consumer_id, test
),

-- Whatever happened up to past_until is the person's past, and is no outcome. Someone who entered by their
-- sign-up keeps the past_until of their path, which may be null. For anyone else it is just before they
-- entered.
members as (
    select first_rows.*, if(entered_by = 'sign-up', paths.past_until, entered_at - interval 1 microsecond) as past_until
    from first_rows
    left join paths on paths.consumer_id = first_rows.consumer_id and paths.started_at = entered_at
),

-- These people got another arm too, while their outcomes still counted.
crossovers as (
    select consumer_id, test, arg_min(later.label, (occurred_at, later.label)) as other_arms_label
    from members
    join arm_rows as later using (consumer_id, test)
    where later.arm <> members.arm and date - start_date < $reward_days
    group by all
),

-- These are the things that members did themselves, before they entered or after.
member_events as (
    select
        consumer_id, test, event, occurred_at, date - start_date + 1 as day,
        day >= 1 and (occurred_at <= past_until) is not true as is_outcome,
        occurred_at < entered_at or event = 'signup' and occurred_at = entered_at as is_earlier
    from members
    join mapped using (consumer_id)
    where event in ('signup', 'signal', 'convert', 'unsubscribe') and not is_future
),

-- This has the first purchase and unsubscribe in the test, and the last action before it.
event_times as (
    select
        consumer_id, test,
        min(occurred_at) filter (where is_outcome and event = 'convert') as converted_at,
        min(day) filter (where is_outcome and event = 'convert') as convert_day,
        min(occurred_at) filter (where is_outcome and event = 'unsubscribe') as unsubscribed_at,
        min(day) filter (where is_outcome and event = 'unsubscribe') as unsubscribe_day,
        max(occurred_at) filter (where is_earlier) as acted_at
    from member_events
    group by all
)

select
    (row_number() over ())::integer as path, *,
    crossovers.consumer_id is not null as has_other_arm,
    epoch(entered_at - acted_at) as waited
from members
left join crossovers using (consumer_id, test)
left join event_times using (consumer_id, test);

-- This is the email that each subject's test is about, if it is about one.
create temp view arm_labels as select path, test as label from arm_subjects where $per_label;

select
    path, consumer_id, test, arm, spelled, start_date, entered_at, entered_by, waited, label,
    has_other_label, has_other_arm, other_arms_label
from arm_subjects;
