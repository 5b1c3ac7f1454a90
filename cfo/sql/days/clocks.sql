-- Macros that place a day's send time. docs/methods.md has the method.
-- Reads: timings, propensities (store/send_times.py). Times of day are seconds in the funnel's zone.
set variable zone = $zone::varchar;
set variable horizon = $horizon;
set variable waits_for_signup = $waits_for_signup::boolean;
set variable still_sent = $still_sent::double[];

create or replace temp macro time_of_day(instant) as
    (epoch_us(if(getvariable('zone') = 'UTC', instant, timezone(getvariable('zone'), timezone('UTC', instant))))
        // 1000000 % 86400)::integer;

create or replace temp macro is_within(features, lowest, highest) as
    features[1] between lowest[1] and highest[1] and features[2] between lowest[2] and highest[2]
    and features[3] between lowest[3] and highest[3] and features[4] between lowest[4] and highest[4]
    and features[5] between lowest[5] and highest[5] and features[6] between lowest[6] and highest[6];

create or replace temp macro features_of(day, date, started, previous_day) as
    [day, date - date '1970-01-01', isodow(date), started // 3600, previous_day,
        date - date '1970-01-01' - day + previous_day]::integer[];

-- Day 1's delay can reach past midnight. Whoever signs up after the day's batch has missed it, and
-- their first hour counts as before it, since nobody who is mailed has a first visit afterwards.
create or replace temp macro due_at(quantile, day, started, previous) as case
    -- Sends that wander by minutes around a person's own hour keep to their side of midnight.
    when day > 1 and quantile.clock = 2 and abs(quantile.seconds) < 3000
        then least(greatest(previous + quantile.seconds, 0), 86399)
    when day > 1 then (quantile.seconds + [0, started, previous][quantile.clock + 1] + 86400) % 86400
    when quantile.clock > 0 then started + quantile.seconds
    when quantile.seconds < started and getvariable('waits_for_signup') then started + 3600
    else quantile.seconds
end;

-- Adds to rows of `endings` the chance that the send time had passed, and that of an email then.
create or replace temp macro with_chances(endings_table) as table
select
    ending.*,
    coalesce(round(list_sum([
        if(due_at(quantile, day, started, previous) <= happened, quantile.share, 0) for quantile in quantiles
    ]), 9), 1) as passed,
    if(is_reachable, coalesce(chance, 0), 0) as propensity
from query_table(endings_table) as ending
left join timings on is_within(features, timings.lowest, timings.highest)
left join propensities on is_within(features, propensities.lowest, propensities.highest);

-- Bayes' rule, given that no email went: either its time had not come, or `none` was drawn.
create or replace temp macro came_first(kind, passed, propensity, draw) as
    draw * passed * (1 - propensity)
        < (1 - draw) * (1 - passed) * (1 - propensity * getvariable('still_sent')[kind + 1]);
