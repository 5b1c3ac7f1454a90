-- Gives the names of the columns of the user's {query}, and no rows.
select * from (
{query}
) as given limit 0
