-- Grain: that of names_given (name), in its order, with the name's keyed hash.
-- reads: names_given
select sha256($key::varchar || name) as digest from (select *, row_number() over () as at_row from names_given) order by at_row;
