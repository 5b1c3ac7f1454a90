-- Grain: one row per group: how far the log bears out its decisions, in the test at hand.
-- reads: sends, email_types, decisions, paths, members
with sent as (
    select distinct path, day, name from sends join email_types using (type)
),

judged as (
    select
        "group", path, action,
        (path, decisions.day::integer, action) in (from sent) as was_sent,
        (path, decisions.day::integer) in (select path, day from sent) as was_mailed
    from decisions
    join paths using (consumer_id)
    semi join members using (consumer_id)
    where date <= $judged_until::date and not withdrawn
)

select
    "group",
    count(*) filter (where action <> 'none') as emails,
    count(*) filter (where was_sent) as emails_sent,
    count(*) filter (where action = 'none') as rests,
    count(*) filter (where action = 'none' and not was_mailed) as rests_kept,
    0 as people_mailed,
    0 as people_mailed_before
from judged
group by "group"
union all by name
-- On any day of their path, whether or not that day was decided.
select
    "group", 0 as emails, 0 as emails_sent, 0 as rests, 0 as rests_kept,
    count(distinct path) filter (where sends.day >= first_day) as people_mailed,
    count(distinct path) filter (where sends.day < first_day) as people_mailed_before
from (select consumer_id, any_value("group") as "group", min(day) as first_day from decisions group by all)
semi join members using (consumer_id)
join paths using (consumer_id)
join sends using (path)
where sends.day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity')
group by "group";
