-- Grain: one row per group, for one part of the log. Reads: paths, email_days, decisions.
with assigned as (
    select consumer_id, any_value("group") as "group" from decisions group by consumer_id
),

finished as (
    select "group", start_date + $horizon::integer - 1 <= $last_date::date as is_due, ending
    from paths
    join assigned using (consumer_id)
    where reason is null
),

rates as (
    select
        "group",
        count(*) filter (where is_due) as consumers,
        count(*) filter (where is_due and ending = 3) as converted,
        count(*) filter (where is_due and ending = 4) as unsubscribed,
        count(*) filter (where not is_due) as waiting
    from finished
    group by "group"
),

sent as (
    select distinct path, day, name from sends join email_types using (type)
),

followed as (
    select
        "group",
        count(*) filter (where action <> 'none') as emails,
        count(*) filter (where (path, decisions.day::integer, action) in (from sent)) as emails_sent,
        count(*) filter (where action = 'none') as rests,
        count(*) filter (where action = 'none' and (path, decisions.day::integer) not in (select path, day from sent))
            as rests_kept
    from decisions
    join paths using (consumer_id)
    where date <= $judged_until::date and not withdrawn
    group by "group"
)

select * from rates left join followed using ("group");
