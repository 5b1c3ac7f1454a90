-- One row: the type of each column.
select {types} from (select 1) as one left join (select * from (
{query}
) as given limit 0) as given ({columns}) on true
