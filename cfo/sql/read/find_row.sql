-- One row: the number of a file's first row with this event of one of these names.
-- reads: parsed_rows
select min(row) as row
from (from parsed_rows union all by name select null as alias, null as statuses, null as answers where false)
where name = $name and label = $label and occurred_at is not distinct from $occurred_at::timestamp
    and statuses::varchar[] is not distinct from $statuses::varchar[] and to_json(answers) is not distinct from to_json($answers)
    and (consumer_id in $names::varchar[] or alias::varchar in $names::varchar[]);
