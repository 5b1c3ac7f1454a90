-- Grain: one row per person, `kind` and `position`, with a value that a `when` condition may ask about.
-- For the kinds received, opened and clicked, the position is that of an action in $actions, and the
-- value is `emails`. For a signal, the row says that it has happened. For an attribute, the value is
-- `text`.
-- An email that was decided counts as received before its send is logged. That of $date itself does
-- not, or a condition such as `received_tips = 0` would withdraw the very email that it allowed.
-- reads: decisions, paths, email_days, email_types, responses, mapped, first_attributes, events, meanings
with decided_emails as (
    select path, date - start_date + 1 as day, date, action as name
    from decisions
    join paths using (consumer_id)
    where action <> 'none' and not withdrawn and date between start_date and $date::date
),

-- These are the logged emails but for today's own, and then the earlier decided ones that the log
-- lacks.
received as (
    select path, name
    from email_days
    join email_types using (type)
    anti join (from decided_emails where date = $date::date) as today using (path, day, name)
    union all
    select path, name from decided_emails anti join email_days using (path, day) where date < $date::date
),

-- A response is an open or a click. Its `reason` says why it does not count, and is null if it does.
counted (path, kind, name, emails) as (
    select path, 'received', name, count(*) from received group by all
    union all
    select path, 'opened', name, count(distinct send_day)
    from responses join email_types using (type) where reason is null group by all
    union all
    select path, 'clicked', name, count(distinct send_day)
    from responses join email_types using (type) where reason is null and is_click group by all
),

-- An attribute has its latest value, since a new export of the users may show that someone changed
-- plan.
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
