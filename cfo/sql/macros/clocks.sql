-- These place a day's send time. docs/methods.md has the method, and store/send_times.py the tables
-- timings and propensities. Times of day are seconds in the funnel's zone.
create temp macro time_of_day(moment, zone) as
    (epoch_us(if(zone = 'UTC', moment, timezone(zone, timezone('UTC', moment)))) // 1000000 % 86400)::integer;

create temp macro is_within(features, lowest, highest) as
    features[1] between lowest[1] and highest[1] and features[2] between lowest[2] and highest[2]
    and features[3] between lowest[3] and highest[3] and features[4] between lowest[4] and highest[4]
    and features[5] between lowest[5] and highest[5] and features[6] between lowest[6] and highest[6];

create temp macro features_of(day, date, started, previous_day) as
    [day, date - date '1970-01-01', isodow(date), started // 3600, previous_day,
        date - date '1970-01-01' - day + previous_day]::integer[];

-- Day 1's delay can reach past midnight. Whoever signs up after the day's batch has missed it, and
-- their first hour counts as before it, since nobody who is mailed has a first visit afterwards.
create temp macro due_at(quantile, day, started, previous, waits_for_signup) as case
    -- Sends that wander by minutes around a person's own hour keep to their side of midnight.
    when day > 1 and quantile.clock = 2 and abs(quantile.seconds) < 3000
        then least(greatest(previous + quantile.seconds, 0), 86399)
    when day > 1 then (quantile.seconds + [0, started, previous][quantile.clock + 1] + 86400) % 86400
    when quantile.clock > 0 then started + quantile.seconds
    when quantile.seconds < started and waits_for_signup then started + 3600
    else quantile.seconds
end;

-- Bayes' rule, given that no email went: either its time had not come, or `none` was drawn.
create temp macro came_first(passed, propensity, still_sent, draw) as
    draw * passed * (1 - propensity) < (1 - draw) * (1 - passed) * (1 - propensity * still_sent);

-- Adds to rows of (path, day) what was known of the send time when the day began. Later sends are
-- no evidence: only those who did not buy have any.
create temp macro with_clocks(days_table, zone) as table
select
    wanted.*,
    time_of_day(started_at, zone) as started,
    time_of_day(coalesce(earlier.sent_at, started_at), zone) as previous,
    features_of(wanted.day, start_date + wanted.day::integer - 1, started, coalesce(earlier.day, 0)) as features
from query_table(days_table) as wanted
join paths using (path)
asof left join (from email_days semi join query_table(days_table) using (path)) as earlier
    on earlier.path = wanted.path and earlier.day < wanted.day;

-- For rows of (path, day): the time of the first send, or else the typical one, in UTC.
create temp macro send_times_of(days_table, zone) as table
with typical_times as (
    select
        path, day,
        date '1970-01-01' + features[2]
            + to_seconds(least(coalesce(due_at(typical, day, started, previous, waits_for_signup), 0), 86400)) as wall
    from with_clocks(days_table, zone)
    left join timings on is_within(features, lowest, highest)
)

select path, day, coalesce(sent_at, if(zone = 'UTC', wall, timezone('UTC', timezone(zone, wall)))) as send_at
from typical_times
left join email_days using (path, day);
