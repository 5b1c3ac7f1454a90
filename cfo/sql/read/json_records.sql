-- Grain: one row per JSON object of a file, whether it stands alone or in an array.
-- Reads: json_values (row, json).
create or replace temp view json_records as
select row, record
from (select row, unnest(items(json)) as record from json_values where json is not null)
where json_type(record) = 'OBJECT';
