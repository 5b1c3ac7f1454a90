-- Grain of action_days: one row per path with a conversion or an unsubscribe. Each has the day whose
-- action it follows: its own, or the one before if it came before the send time (0 before day 1's).
-- Reads: paths, endings, email_days, timings, and the macros of clocks.sql and endings.sql.
create or replace temp table action_days as
with unsent as (
    from endings where is_before is null
),

early as (
    select path, kind from endings where is_before
    union all
    select path, kind from with_chances('unsent') where came_first(kind, passed, propensity, draw)
)

select
    path,
    (convert_day - (path in (select path from early where kind = 0))::integer)::integer as convert_day,
    (unsubscribe_day - (path in (select path from early where kind = 1))::integer)::integer as unsubscribe_day
from paths
where reason is null and coalesce(paths.convert_day, paths.unsubscribe_day) is not null;

-- For rows of (path, day): the time of the first send, or else the typical one, in UTC.
create or replace temp macro send_times_of(days_table) as table
with typical_times as (
    select
        path, day,
        date '1970-01-01' + features[2]
            + to_seconds(least(coalesce(due_at(typical, day, started, previous), 0), 86400)) as wall
    from with_clocks(days_table)
    left join timings on is_within(features, lowest, highest)
)

select
    path, day,
    coalesce(sent_at, if(getvariable('zone') = 'UTC', wall, timezone('UTC', timezone(getvariable('zone'), wall))))
        as send_at
from typical_times
left join email_days using (path, day);

-- Every day of every path. For a few of them, send_times_of('table') is far quicker.
create or replace temp view send_times as
with all_days as (
    select path, unnest(generate_series(1, getvariable('horizon')::integer))::integer as day
    from paths where reason is null
)

from send_times_of('all_days');
