-- Grain: one row per group: how far the log bears out its decisions. Reads: paths, sends, decisions.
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
    where date <= $judged_until::date and not withdrawn
)

select
    "group",
    count(*) filter (where action <> 'none') as emails,
    count(*) filter (where was_sent) as emails_sent,
    count(*) filter (where action = 'none') as rests,
    count(*) filter (where action = 'none' and not was_mailed) as rests_kept,
    count(distinct path) filter (where was_mailed) as people_mailed
from judged
group by "group";
