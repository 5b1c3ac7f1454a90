-- Counts how long people could be mailed, so that `cfo init` can tell which share got each email.
-- Grain: one row per start date and last day. The last day is that of the conversion, of the unsubscribe
-- or of the log's $last_date, whatever the horizon.
-- reads: paths
select
    start_date,
    least(convert_day, unsubscribe_day, $last_date::date - start_date + 1)::integer as last_day,
    count(*) as people
from paths
where reason is null
group by all;
