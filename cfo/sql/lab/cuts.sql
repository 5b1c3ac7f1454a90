-- One row: what the send times did to the paths.
-- reads: cut_paths
select
    count(*) as paths,
    count(*) filter (where (last_day, ending) is distinct from (calendar_last_day, calendar_ending)) as moved,
    count(*) filter (where converts_overnight) as overnight,
    count(*) filter (where last_day = 0) as ended_before,  -- day 1's send time
    count(*) filter (where last_day = 0 and ending = 3) as converted_before
from cut_paths;
