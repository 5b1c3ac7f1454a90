-- Grain: one row per open path, with the dates of its logged sends.
-- reads: open_paths, sends
select consumer_id, coalesce(list(start_date + day - 1) filter (where day is not null), []) as dates
from open_paths
left join sends using (path)
group by consumer_id;
