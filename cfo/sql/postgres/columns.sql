-- No rows, only the columns.
select * from (
{query}
) as given limit 0
