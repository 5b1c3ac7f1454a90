-- Counts how far the log shows that the decisions of the live test $test were carried out, up to the date
-- $judged_until. A rest is a decision to send nothing. It also counts the people who were mailed within
-- the $horizon, which should be nobody in the holdout. A path is one person, counted from one day 1.
-- Grain: up to two rows per arm and date of sign-up, each with some of the counts.
-- reads: sends, email_types, decisions, paths, assignments
with members as (
    select path, consumer_id, arm, start_date, drawn_on, converted_at
    from assignments
    join paths using (consumer_id)
    where test = $test
),

sent_types as (
    select distinct path, day, name from sends join email_types using (type)
),

-- was_sent says that the decided email went, and was_mailed that any email did.
checked_decisions as (
    select
        arm, start_date, action,
        (path, decisions.day::integer, action) in (from sent_types) as was_sent,
        (path, decisions.day::integer) in (select path, day from sent_types) as was_mailed
    from decisions
    join members using (consumer_id)
    where date <= $judged_until::date and not withdrawn
)

select
    arm, start_date,
    count(*) filter (where action <> 'none') as emails,
    count(*) filter (where was_sent) as emails_sent,
    count(*) filter (where action = 'none') as rests,
    count(*) filter (where action = 'none' and not was_mailed) as rests_kept
from checked_decisions
group by all
union all by name
-- These counts cover every day of a path, whether or not cfo decided that day.
select
    arm, start_date,
    count(distinct path) filter (where date >= drawn_on) as people_mailed,
    count(distinct path) filter (where date < drawn_on) as people_mailed_before
from members
join sends using (path)
where day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity')
group by all;
