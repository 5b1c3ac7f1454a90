-- Grain: one row per person who was drawn in $test, with the date on which their path began.
-- reads: known_assignments, known_decisions
select consumer_id, arg_max(date - day::integer + 1, date) as start_date
from known_decisions
semi join (from known_assignments where test = $test) as drawn using (consumer_id)
group by consumer_id
order by consumer_id;
