-- Grain: rows that add up to one per arm of $test and date of sign-up: how far the log bears out its decisions.
-- reads: sends, email_types, decisions, paths, assignments
with members as (
    select path, consumer_id, arm, start_date, drawn_on, converted_at
    from assignments
    join paths using (consumer_id)
    where test = $test
),

sent as (
    select distinct path, day, name from sends join email_types using (type)
),

judged as (
    select
        arm, start_date, action,
        (path, decisions.day::integer, action) in (from sent) as was_sent,
        (path, decisions.day::integer) in (select path, day from sent) as was_mailed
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
from judged
group by all
union all by name
-- On any day of their path, whether or not that day was decided.
select
    arm, start_date,
    count(distinct path) filter (where date >= drawn_on) as people_mailed,
    count(distinct path) filter (where date < drawn_on) as people_mailed_before
from members
join sends using (path)
where day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity')
group by all;
