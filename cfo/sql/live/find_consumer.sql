-- One row: the id under which cfo knows the person with this name. Reads: names.
select coalesce(person, name) as consumer_id
from (select folded(spelled(bare_name(trimmed($consumer::varchar)))) as name)
left join names using (name);
