-- Grain: one row per path in `people`, day and kind of thing that happened on it.
-- `value` is the type of a send or signal, the days until a response, or a decision's type.
-- Reads: people, email_days, responses, placed, decisions.
with moments (path, day, kind, value) as (
    select path, day, 0, type from email_days
    union all
    select path, send_day, 1, min(known_day - send_day) from responses where reason is null group by all
    union all
    select path, send_day, 2, min(known_day - send_day)
    from responses where reason is null and strength = 2 group by all
    union all
    select distinct path, day, 3, type
    from placed where event = 'signal' and outside in (0, 5) and day <= $horizon
    union all
    select path, date - start_date + 1, 4, coalesce(type, -1)
    from decisions
    join people using (consumer_id)
    left join email_types on name = action
    where not withdrawn and date - start_date between 0 and $horizon - 1 and date is distinct from $date::date
)

select path, day::smallint as day, kind::tinyint as kind, value::smallint as value
from moments
semi join people using (path);
