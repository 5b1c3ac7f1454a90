-- Counts what cutting the days at the send times (days/cut_days.sql) did to the paths.
-- Grain: one row. `ended_before` counts the paths that ended before the send time of day 1, and
-- `converted_before` those of them that ended with a conversion (ending 3).
-- reads: cut_paths
select
    count(*) as paths,
    count(*) filter (where (last_day, ending) is distinct from (calendar_last_day, calendar_ending)) as moved,
    count(*) filter (where converts_overnight) as overnight,
    count(*) filter (where last_day = 0) as ended_before,
    count(*) filter (where last_day = 0 and ending = 3) as converted_before
from cut_paths;
