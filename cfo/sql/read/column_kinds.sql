-- Chooses a type for each text column of a CSV file, for a user's query. It is the type that loses nothing
-- of any value, so 007 stays text, and so does a date whose order of day and month is in doubt.
-- Grain: one row per column of `text_rows` that has values.
-- reads: text_rows
select
    name,
    case
        when bool_and(regexp_full_match(value, '-?(0|[1-9]\d{0,17})')) then 'bigint'
        when bool_and(regexp_full_match(value, '-?(0|[1-9]\d{0,14})(\.\d+)?')) then 'double'
        when not bool_and(try_cast(value as timestamp) is not null) then 'varchar'
        when bool_and(regexp_full_match(value, '\d{4}-\d\d-\d\d')) then 'date'
        when bool_and(regexp_full_match(value, '\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?')) then 'timestamp'
        else 'varchar'
    end as kind
from text_rows unpivot (value for name in (columns(*)))
group by name;
