-- One row: the id under which cfo knows the person with this name.
-- reads: linked_names
select coalesce(person, name) as consumer_id
from (select folded(spelled(trimmed($consumer))) as name)
left join linked_names using (name);
