-- Grain of arm_subjects: one row per person of a firm's own test, with the columns of days/subjects.sql.
-- They count from the row that first gives them an arm. With $per_label, each label is a test.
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
with entered as (
    select
        consumer_id, test, count(distinct nullif(label, '')) > 1 as has_other_label,
        unnest(arg_min(
            {'arm': arm, 'spelled': spelled, 'start_date': date, 'entered_at': occurred_at, 'entered_by': entered_by, 'label': label},
            -- Of two arms at one instant, neither may be favoured.
            (occurred_at, load_id, unit(arm || ':' || consumer_id), label, entered_by, spelled)
        ))
    from arm_rows
    group by consumer_id, test
),

begun as (
    select entered.*, if(entered_by = 'sign-up', paths.past_until, entered_at - interval 1 microsecond) as past_until
    from entered
    left join paths on paths.consumer_id = entered.consumer_id and paths.started_at = entered_at
),

crossed as (
    select consumer_id, test, arg_min(later.label, (occurred_at, later.label)) as other_arms_label
    from begun
    join arm_rows as later using (consumer_id, test)
    where later.arm <> begun.arm and date - start_date < $reward_days
    group by all
),

own_events as (
    select
        consumer_id, test, event, occurred_at, date - start_date + 1 as day,
        day >= 1 and (occurred_at <= past_until) is not true as counts,
        occurred_at < entered_at or event = 'signup' and occurred_at = entered_at as is_earlier
    from begun
    join mapped using (consumer_id)
    where event in ('signup', 'signal', 'convert', 'unsubscribe') and not is_future
),

timed as (
    select
        consumer_id, test,
        min(occurred_at) filter (where counts and event = 'convert') as converted_at,
        min(day) filter (where counts and event = 'convert') as convert_day,
        min(occurred_at) filter (where counts and event = 'unsubscribe') as unsubscribed_at,
        min(day) filter (where counts and event = 'unsubscribe') as unsubscribe_day,
        max(occurred_at) filter (where is_earlier) as acted_at
    from own_events
    group by all
)

select
    (row_number() over ())::integer as path, *,
    crossed.consumer_id is not null as has_other_arm,
    epoch(entered_at - acted_at) as waited
from begun
left join crossed using (consumer_id, test)
left join timed using (consumer_id, test);

create temp view arm_labels as select path, test as label from arm_subjects where $per_label;

select
    path, consumer_id, test, arm, spelled, start_date, entered_at, entered_by, waited, label,
    has_other_label, has_other_arm, other_arms_label
from arm_subjects;
