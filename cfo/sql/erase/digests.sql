-- Grain: that of `given` (name), in its order, with the name's keyed hash.
select sha256($key::varchar || name) as digest from (select *, row_number() over () as at_row from given) order by at_row;
