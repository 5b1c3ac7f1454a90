-- Builds the days of each path in a compact form (rules 5, 7 and 8 in docs/logs.md). A span is a run of
-- quiet days from first_day on, followed by one `day` on which something happened or the path ended.
-- Grain: one row per path and such day. `type` and `outcome` are of that day alone.
-- `history` holds, as bits (days/email_types.sql), what the person had received, opened and clicked
-- before. It is the same on all days of the span.
-- reads: paths, email_days, responses, email_types
-- makes: spans
create or replace temp table spans as
with counted as (
    select path, send_day, known_day, strength, if(strength = 2, opened_bit | clicked_bit, opened_bit) as mark
    from responses
    join email_types using (type)
    where reason is null
),

-- A mark holds the bits that enter the history on the day after it. A response gives its strength to the
-- day of its send, but its mark to the day on which it became known. The last day always gets a row.
marks as (
    select path, send_day as day, strength, null::tinyint as ending, if(known_day = send_day, mark, null) as mark
    from counted
    union all
    select path, known_day, 0, null, mark from counted where known_day > send_day
    union all
    select path, last_day, 0, ending, null from paths where reason is null
),

marked_days as (
    select path, day, max(strength) as strength, max(ending) as ending, bit_or(mark) as mark
    from marks
    group by path, day
),

repeated_types as (
    select path, type, min(day) as first_sent from email_days group by path, type having count(*) > 1
),

eventful_days as (
    select
        path, day::smallint as day, type, coalesce(strength, 0) as strength, ending,
        coalesce(mark, 0) | coalesce(if(day > first_sent, repeated_bit, received_bit), 0) as mark
    from (select path, day, type from email_days)
    left join email_types using (type)
    left join repeated_types using (path, type)
    full join marked_days using (path, day)
)

select
    path,
    (lag(day, 1, 0) over in_order + 1)::smallint as first_day,
    day,
    coalesce(bit_or(mark) over (in_order rows between unbounded preceding and 1 preceding), 0)
        as history,
    type,
    -- The strongest response to the day's email: 0 none, 1 open, 2 click. An ending is 3 or 4.
    strength,
    coalesce(ending, strength) as outcome
from eventful_days
window in_order as (partition by path order by day);
