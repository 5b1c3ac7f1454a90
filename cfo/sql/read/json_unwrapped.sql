-- Grain: one row per record inside up to four envelopes. One without the envelope stays as it is.
-- reads: json_values
-- makes: unwrapped_records
create temp view unwrapped_records as
with one as (select row, unnest(items(json)) as record from json_values),
two as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[1])) as record from one),
three as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[2])) as record from two),
four as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[3])) as record from three)

select row, unnest(objects(unwrapped(record, ($envelopes::varchar[])[4]))) as record from four;
