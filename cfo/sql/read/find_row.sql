-- One row: the number of a file's first row with this event of one of these names. Reads: parsed_rows.
select min(row) as row
from parsed_rows
where name = $name and label = $label and occurred_at is not distinct from $occurred_at::timestamp
    and (consumer_id in $names::varchar[] or folded(spelled(alias)) in $names::varchar[]);
