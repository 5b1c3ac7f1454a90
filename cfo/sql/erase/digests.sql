-- Hashes each name as it is written, with the workspace's secret $key. Only such hashes are kept of what
-- was erased.
-- Grain: one row per row of names_given, in the same order.
-- reads: names_given
select sha256($key::varchar || name) as digest from (select *, row_number() over () as at_row from names_given) order by at_row;
