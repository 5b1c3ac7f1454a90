-- As json_records.sql, for records inside up to four envelopes. One without the envelope stays as it is.
set variable envelopes = $envelopes::varchar[];

create or replace temp view json_records as
with one as (select row, unnest(items(json)) as record from json_values where json is not null),
two as (select row, unnest(unwrapped(record, getvariable('envelopes')[1])) as record from one),
three as (select row, unnest(unwrapped(record, getvariable('envelopes')[2])) as record from two),
four as (select row, unnest(unwrapped(record, getvariable('envelopes')[3])) as record from three),
five as (select row, unnest(unwrapped(record, getvariable('envelopes')[4])) as record from four)

from five where json_type(record) = 'OBJECT';
