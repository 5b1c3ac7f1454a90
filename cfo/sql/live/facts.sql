-- Grain: one row per consumer, kind of fact and position: what a `when` may ask, as known by $now.
-- An email that was decided counts before its send is logged. That of $date itself does not, or it
-- would stand against its own condition.
-- reads: decisions, paths, email_days, email_types, responses, mapped, first_attributes, events, meanings
with own as (
    select path, date - start_date + 1 as day, date, action as name
    from decisions
    join paths using (consumer_id)
    where action <> 'none' and not withdrawn and date between start_date and $date::date
),

received as (
    select path, name
    from email_days
    join email_types using (type)
    anti join (from own where date = $date::date) as today using (path, day, name)
    union all
    select path, name from own anti join email_days using (path, day) where date < $date::date
),

counted (path, kind, name, emails) as (
    select path, 'received', name, count(*) from received group by all
    union all
    select path, 'opened', name, count(distinct send_day)
    from responses join email_types using (type) where reason is null group by all
    union all
    select path, 'clicked', name, count(distinct send_day)
    from responses join email_types using (type) where reason is null and is_click group by all
),

-- A table of users that is exported again may say that someone has since changed their plan.
latest as (
    select consumer_id, name, arg_max(text, (occurred_at, load_id, text)) as text
    from (
        select consumer_id, occurred_at, load_id, wanted as name, nullif(trim(attributes[wanted]), '') as text
        from events
        semi join (from meanings where event = 'signup') using (word_id)
        cross join unnest($attributes::varchar[]) as names (wanted)
        where attributes is not null and date <= $date::date
    )
    where text is not null
    group by consumer_id, name
)

select consumer_id, kind, list_position($actions::varchar[], name) - 1 as position, emails, null::varchar as text
from counted
join paths using (path)
where position is not null
union all
select distinct consumer_id, 'signal', type, 1, null from mapped where event = 'signal' and not is_future
union all
select paths.consumer_id, 'attribute', position - 1, null, coalesce(latest.text, nullif(trim(attributes[wanted]), ''))
from paths
cross join unnest($attributes::varchar[]) with ordinality as names (wanted, position)
left join first_attributes using (path)
left join latest on latest.consumer_id = paths.consumer_id and latest.name = wanted;
