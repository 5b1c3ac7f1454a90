-- Rows that stay are changed in place, so a column of the mailer's own keeps its value. Reads: cfo_rows.
analyze pg_temp.cfo_rows;

update {table} as old
set ({columns}) = (select {columns} from (select new.*) as listed)
from pg_temp.cfo_rows as new
where old.date = new.date and old.consumer_id = new.consumer_id;

insert into {table} ({columns})
select {columns} from pg_temp.cfo_rows as new
where not exists (select from {table} as old where old.date = new.date and old.consumer_id = new.consumer_id);
