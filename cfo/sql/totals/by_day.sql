-- Grain: one row per day of the path, beside the number of paths that began. Reads: counts.
select
    coalesce(sum(days) filter (where type is not null), 0)::double as sends,
    coalesce(sum(days) filter (where outcome = 3), 0)::double as conversions,
    (select coalesce(sum(days), 0) from counts where day = 1)::double as starts
from generate_series(1, $horizon) as all_days (day)
left join counts using (day)
group by day
order by day;
