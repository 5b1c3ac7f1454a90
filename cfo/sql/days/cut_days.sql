-- Views of the days as all that compares actions sees them: each runs from its send time to the next.
-- Grain of cut_paths: one row per path that counts. Of cut_spans: that of spans.
-- A path that ended before day 1's send time has the last_day 0.
-- reads: paths, action_days, spans
-- makes: cut_paths, cut_spans
create temp view cut_paths as
with joined as (
    select
        path, consumer_id, start_date,
        paths.last_day as calendar_last_day,
        paths.ending as calendar_ending,
        -- The last day ends at its midnight, as the horizon does.
        if(paths.convert_day <= $horizon, action_days.convert_day, null) as converts_on,
        if(paths.unsubscribe_day <= $horizon, action_days.unsubscribe_day, null) as leaves_on,
        -- Such a purchase shows that a day's outcome is not known until the next day's send time.
        coalesce(converts_on between 1 and paths.convert_day - 1, false) as converts_overnight
    from paths
    left join action_days using (path)
    where reason is null
)

select
    * exclude (converts_on, leaves_on),
    converts_on as convert_day,
    leaves_on as unsubscribe_day,
    least(calendar_last_day, converts_on, leaves_on)::smallint as last_day,
    case when converts_on = last_day then 3 when leaves_on = last_day then 4 end::tinyint as ending
from joined;

-- A history stays as it was when its calendar day began, since decisions are made from that.
create temp view cut_spans as
select
    path,
    first_day,
    least(day, last_day) as day,
    history,
    if(spans.day <= last_day, type, null) as type,
    coalesce(if(spans.day >= last_day, ending, null), if(spans.day <= last_day, strength, 0)) as outcome
from spans
join cut_paths using (path)
where first_day <= last_day;
