-- These macros estimate when a day's email went or would have gone, and so whether a purchase came before it.
-- docs/methods.md has the method, and store/send_times.py the tables timings and propensities.
-- Times of day are seconds since midnight in the funnel's zone. `started` is the time of day of the sign-up, and
-- `previous` that of the person's previous send.

-- The local time of day of a UTC timestamp.
create temp macro time_of_day(moment, zone) as
    (epoch_us(if(zone = 'UTC', moment, timezone(zone, timezone('UTC', moment)))) // 1000000 % 86400)::integer;

-- Whether a day's features lie within the bounds of one row of timings or propensities, which is a leaf of
-- a tree.
create temp macro is_within(features, lowest, highest) as
    features[1] between lowest[1] and highest[1] and features[2] between lowest[2] and highest[2]
    and features[3] between lowest[3] and highest[3] and features[4] between lowest[4] and highest[4]
    and features[5] between lowest[5] and highest[5] and features[6] between lowest[6] and highest[6];

-- The six features by which days are grouped: the day of the path, the date, the weekday, the hour of the
-- sign-up, and the day and the date of the previous send. Dates are counted in days since 1970.
create temp macro features_of(day, date, started, previous_day) as
    [day, date - date '1970-01-01', isodow(date), started // 3600, previous_day,
        date - date '1970-01-01' - day + previous_day]::integer[];

-- The time of day at which an email is due, for one quantile of the send times. The quantile's `seconds`
-- count from its `clock`: 0 is midnight, 1 the sign-up and 2 the previous send.
-- On day 1 a delay after the sign-up can reach past midnight. Whoever signs up after that day's batch has
-- missed it. Their first hour still counts as before the send, as it does for everyone who is mailed.
-- That holds only with `waits_for_signup`, a column of `timings`. 3000 seconds are 50 minutes.
create temp macro due_at(quantile, day, started, previous, waits_for_signup) as case
    -- Sends that wander by minutes around a person's own hour keep to their side of midnight.
    when day > 1 and quantile.clock = 2 and abs(quantile.seconds) < 3000
        then least(greatest(previous + quantile.seconds, 0), 86399)
    when day > 1 then (quantile.seconds + [0, started, previous][quantile.clock + 1] + 86400) % 86400
    when quantile.clock > 0 then started + quantile.seconds
    when quantile.seconds < started and waits_for_signup then started + 3600
    else quantile.seconds
end;

-- Draws whether a purchase or an unsubscribe came before the send time, on a day when no email went. Either
-- the time had not yet come, or no email was to go. By Bayes' rule, the chance that it came first is
-- (1 - F)(1 - rp) / ((1 - F)(1 - rp) + F(1 - p)),
-- where F is `passed`, the share of send times before the event, p is `propensity`, the chance of an email,
-- and r is `still_sent`, the share of emails that go even after such an event. `draw` is uniform between 0
-- and 1.
create temp macro came_first(passed, propensity, still_sent, draw) as
    draw * passed * (1 - propensity) < (1 - draw) * (1 - passed) * (1 - propensity * still_sent);

-- Adds `started`, `previous` and `features` to rows of (path, day). These were known when the day began.
-- Later sends are not used, because only people who did not buy have any.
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

-- Gives each row of (path, day) the UTC time of that day's first send or, if there was none, the typical
-- send time.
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
