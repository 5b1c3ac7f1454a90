-- Grain: one row per consumer, kind of fact and position: what a `when` may ask, as known by $now.
-- An email that was decided counts before its send is logged. That of $date itself does not, or it
-- would stand against its own condition.
-- reads: decisions, paths, email_days, email_types, responses, mapped, first_attributes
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
)

select consumer_id, kind, list_position($actions::varchar[], name) - 1 as position, emails, null::varchar as text
from counted
join paths using (path)
where position is not null
union all
select distinct consumer_id, 'signal', type, 1, null from mapped where event = 'signal' and not is_future
union all
select consumer_id, 'attribute', position, null, nullif(trim(attributes[($attributes::varchar[])[position + 1]]), '')
from first_attributes
join paths using (path)
cross join range(len($attributes::varchar[])) as positions (position);
