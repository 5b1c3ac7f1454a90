-- Grain: one row per date of sign-up and day on which the path ends, whatever the horizon.
-- reads: paths
select
    start_date,
    least(convert_day, unsubscribe_day, $last_date::date - start_date + 1)::integer as last_day,
    count(*) as people
from paths
where reason is null
group by all;
