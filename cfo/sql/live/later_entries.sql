-- One row: the number of times that someone entered a journey since $entries_since, and how many of
-- those entries were `later` than the person's first. A person has one path, so those get no email.
-- reads: open_entries, paths
select count(*) as entries, count(*) filter (where open_entries.start_date > paths.start_date) as later
from open_entries
join paths using (consumer_id)
where open_entries.start_date between $entries_since::date and $last_date::date;
