-- Grain: one row per (path, day) on which something happened or the path ended. Rules 5, 7 and 8.
-- The quiet days from first_day up to it have the same history, no email and no response.
-- Reads: paths, email_days, responses, email_types.
create or replace temp table spans as
with counted as (
    select * from responses where reason is null
),

firsts as (
    select path, type, min(day) as day from email_days group by path, type
),

-- A mark holds the bits that enter the history on the day after it.
marks as (
    select
        email_days.path,
        email_days.day,
        email_days.type,
        0::tinyint as outcome,
        if(email_days.day = firsts.day, received_bit, received_bit << 1) as mark
    from email_days
    join firsts using (path, type)
    join email_types using (type)
    union all
    select path, send_day, null, strength, null from counted
    union all
    select path, known_day, null, 0, received_bit * if(strength = 2, 12, 4)::tinyint
    from counted
    join email_types using (type)
    union all
    select path, last_day, null, coalesce(ending, 0), null from paths where reason is null
),

eventful_days as (
    select path, day::smallint as day, max(type) as type, max(outcome) as outcome, bit_or(mark) as mark
    from marks
    group by path, day
)

select
    path,
    (lag(day, 1, 0) over in_order + 1)::smallint as first_day,
    day,
    coalesce(bit_or(mark) over (in_order rows between unbounded preceding and 1 preceding), 0)
        as history,
    type,
    outcome
from eventful_days
window in_order as (partition by path order by day);
