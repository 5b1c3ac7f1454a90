-- Lists the lines that the latest scan of a CSV file could not split, from the table in which DuckDB
-- records them.
-- Grain: one row per such line.
-- stored: reject_errors
select
    min(line_byte_position)::bigint as byte,
    case min(error_type::varchar)
        when 'MISSING COLUMNS' then 'too_few_columns'
        when 'TOO MANY COLUMNS' then 'too_many_columns'
        when 'UNQUOTED VALUE' then 'broken_quotes'
        when 'LINE SIZE OVER MAXIMUM' then 'too_long'
        else 'unreadable_line'
    end as reason,
    min(csv_line) as text
from reject_errors
group by line
order by byte;
