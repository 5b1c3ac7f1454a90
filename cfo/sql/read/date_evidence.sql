-- Finds examples that show whether a file's dates of three numbers start with the day, the month or the
-- year.
-- One row. Each column is an example of one kind of date, or null: `either` could be read both ways,
-- `day_first` and `month_first` in only one, and `same` means the same in both.
-- reads: time_cells
with numeric_dates as (
    select
        time,
        regexp_extract(trimmed(time), ambiguous_pattern(), ['one', 'separator', 'two', 'year']) as part
    from time_cells
),

numbers as (
    select
        time,
        try_cast(part.one as integer) as one,
        try_cast(part.two as integer) as two,
        if(length(part.year) = 2, try_cast(part.year as integer), null) as short_year,
        part.separator as separator
    from numeric_dates
    where part.one <> ''
)

select
    min(time) filter (where one <> two and one between 1 and 12 and two between 1 and 12) as either,
    min(time) filter (where one between 13 and 31 and two between 1 and 12) as day_first,
    min(time) filter (where two between 13 and 31 and one between 1 and 12) as month_first,
    min(time) filter (where one = two and one between 1 and 12) as same,
    -- 25-03-01 may start with its year, and so may any whose "years" spread like days.
    case
        when bool_or(short_year is not null and separator = '-')
            or max(short_year) - min(short_year) > 5
        then min(time) filter (where short_year is not null)
    end as maybe_year_first
from numbers;
