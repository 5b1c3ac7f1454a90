-- Cuts paths and spans at the send times, so that a day runs from its send time to the next day's.
-- Whatever compares actions uses these days, since a purchase before the send time is no outcome of that
-- day's email.
-- A path is one consumer's run of days, and a span is a run of its days on which only the last has an email
-- or an outcome. `action_days` has the day to whose email each conversion and unsubscribe belongs.
-- Grain of cut_paths: one row per path that is not left out. Its last_day is 0 if it ended before the
-- send time of day 1.
-- Grain of cut_spans: that of days/spans.sql.
-- As in days/paths.sql, `ending` is 3 for a conversion and 4 for an unsubscribe.
-- reads: paths, action_days, spans
-- makes: cut_paths, cut_spans
create temp view cut_paths as
with joined as (
    select
        path, consumer_id, start_date,
        paths.last_day as calendar_last_day,
        paths.ending as calendar_ending,
        -- The horizon's last day still ends at midnight, so nothing later is moved back into it.
        if(paths.convert_day <= $horizon, action_days.convert_day, null) as converts_on,
        if(paths.unsubscribe_day <= $horizon, action_days.unsubscribe_day, null) as leaves_on,
        -- A purchase that moved to the day before shows that a day's outcome is not known at midnight.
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

-- Shortens each span to its path's new last day. A history stays as it was when its calendar day began,
-- since decisions are made from that.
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
