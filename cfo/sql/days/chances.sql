-- Adds to each conversion and unsubscribe what is needed to judge whether it came before the day's send
-- time. `passed` is the chance that the send time had passed when it happened, and `propensity` the
-- chance that an email goes at that time. etl/days/send_times.py learns timings and propensities.
-- Grain: that of days/endings.sql.
-- reads: endings, timings, propensities
-- makes: ending_chances
create temp view ending_chances as
select
    endings.*,
    coalesce(round(list_sum([
        if(due_at(quantile, day, started, previous, waits_for_signup) <= happened, quantile.share, 0) for quantile in quantiles
    ]), 9), 1) as passed,
    if(is_reachable, coalesce(chance, 0), 0) as propensity
from endings
left join timings on is_within(features, timings.lowest, timings.highest)
left join propensities on is_within(features, propensities.lowest, propensities.highest);

-- The features are listed in store/send_times.py.
select kind, day, features[5] as previous_day, happened, is_before, passed, propensity, draw from ending_chances order by all;
