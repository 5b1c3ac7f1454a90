-- One row: the entries into a journey since $entries_since, and those among them that start no path.
-- reads: open_entries, paths
select count(*) as entries, count(*) filter (where open_entries.start_date > paths.start_date) as later
from open_entries
join paths using (consumer_id)
where open_entries.start_date between $entries_since::date and $last_date::date;
