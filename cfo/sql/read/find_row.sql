-- Finds a stored event in its file again. $name, $label, $statuses, $answers and $occurred_at describe the
-- event, and $names are its person's ids and addresses.
-- One row: the number of the first row that matches, or null.
-- reads: parsed_rows
-- Adds the columns that the file may lack.
with with_all_columns as (
    from parsed_rows union all by name select null as alias, null as statuses, null as answers where false
)

select min(row) as row
from with_all_columns
where name = $name and label = $label and occurred_at is not distinct from $occurred_at::timestamp
    and statuses::varchar[] is not distinct from $statuses::varchar[] and to_json(answers) is not distinct from to_json($answers)
    and (consumer_id in $names::varchar[] or alias::varchar in $names::varchar[]);
