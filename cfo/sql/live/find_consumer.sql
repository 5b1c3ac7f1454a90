-- One row: the id under which cfo knows the person whom $consumer names, by any id, address or
-- spelling.
-- reads: linked_names
select coalesce(person, name) as consumer_id
from (select folded(spelled(trimmed($consumer))) as name)
left join linked_names using (name);
