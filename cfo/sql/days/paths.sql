-- Works out each consumer's path: the run of days from their start to their conversion, their
-- unsubscribe, the $horizon or the log's $last_date, whichever is first (rules 3 and 4 in docs/logs.md).
-- Grain: one row per consumer in mapped. `path` numbers the rows, and holds only within one part of the
-- log.
-- A consumer who is left out has a `reason` and no last_day. $without_start is the reason for those who
-- never started, and $first_send is the date of the log's first send.
-- reads: mapped, starts
-- makes: paths
create or replace temp table paths as
with begun as materialized (
    from starts
),

endings as (
    select
        consumer_id,
        min(occurred_at) filter (where event = 'convert') as converted_at,
        min(occurred_at) filter (where event = 'unsubscribe') as unsubscribed_at,
        min(date - start_date + 1) filter (where event = 'convert') as convert_day,
        min(date - start_date + 1) filter (where event = 'unsubscribe') as unsubscribe_day
    from mapped
    join begun using (consumer_id)
    where event in ('convert', 'unsubscribe') and date >= start_date and not is_future
        -- Purchases up to past_until lie before the path, though they are on its first date.
        and (event = 'convert' and occurred_at <= past_until) is not true
    group by consumer_id
),

judged as (
    select
        *,
        case
            when start_date is null then $without_start
            when start_date + $horizon::integer <= $first_send::date then 'ended_before_first_send'
        end::event_place as reason,
        $last_date::date - start_date + 1 as days_logged
    from begun
    left join endings using (consumer_id)
)

select
    (row_number() over ())::integer as path,
    consumer_id,
    start_date,
    started_at,
    past_until,
    reason,
    if(reason is null, least(convert_day, unsubscribe_day, $horizon, days_logged), null)::smallint
        as last_day,
    -- The number of an outcome: 0 ignore, 1 open, 2 click, 3 convert, 4 unsubscribe. Null if neither ended it.
    case when convert_day = last_day then 3 when unsubscribe_day = last_day then 4 end::tinyint as ending,
    converted_at,
    -- This is given even if it lies after an unsubscribe, or after the horizon.
    convert_day,
    unsubscribed_at,
    unsubscribe_day,
    -- A consumer is provisional if the mere passing of time can change their days.
    coalesce(days_logged < $horizon, false) or has_future as provisional
from judged;
