-- Takes JSON records out of up to four envelopes, such as a queue's message or a page of an API. $envelopes
-- has the JSON path of each, the outermost first. A record that lacks an envelope stays as it is.
-- Grain: one row per record.
-- reads: json_values
-- makes: unwrapped_records
create temp view unwrapped_records as
with outermost as (select row, unnest(items(json)) as record from json_values),
inside_first as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[1])) as record from outermost),
inside_second as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[2])) as record from inside_first),
inside_third as (select row, unnest(unwrapped(record, ($envelopes::varchar[])[3])) as record from inside_second)

select row, unnest(objects(unwrapped(record, ($envelopes::varchar[])[4]))) as record from inside_third;
