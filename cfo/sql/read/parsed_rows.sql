-- Completes the view that parsing/source_rows.py builds: it adds the consumer's id, the date in the zone
-- $zone, and the problem that makes a row unusable. A mangled id is one that a spreadsheet has rounded, as
-- in 1.23E+15.
-- Grain: one row per row of a file that is not blank, with `row`, its `time` as text, and a stored event's
-- columns.
-- reads: source_rows
-- makes: parsed_rows
create temp view parsed_rows as
select
    * replace (nullif(spelling, consumer_id) as spelling),
    if($zone = 'UTC', occurred_at, timezone($zone, timezone('UTC', occurred_at)))::date as date,
    case
        when consumer_id is null then 'no_consumer'
        when contains(consumer_id, 'E+') and regexp_full_match(consumer_id, '\d([.,]\d+)?E\+\d+') then 'mangled_consumer'
        when occurred_at is null then if(given(trimmed(time)) is null, 'no_time', 'unreadable_time')
    end as problem
from (select *, folded(spelling) as consumer_id from source_rows);
