-- Gives the type of each column of the user's {query}, as one row, without fetching any of its rows.
-- {columns} renames the columns to c0, c1 and so on, and {types} calls pg_typeof on each.
select {types} from (select 1) as one left join (select * from (
{query}
) as given limit 0) as given ({columns}) on true
