-- Grain: one row per consumer in mapped. Rules 3 and 4.
-- A consumer who is left out has a reason and no last_day.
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
    case when convert_day = last_day then 3 when unsubscribe_day = last_day then 4 end::tinyint
        as ending,  -- as a position in: ignore, open, click, convert, unsubscribe
    converted_at,
    convert_day,  -- also after an unsubscribe, or the horizon
    unsubscribed_at,
    unsubscribe_day,
    -- The mere passing of time can change this consumer's days.
    coalesce(days_logged < $horizon, false) or has_future as provisional
from judged;
