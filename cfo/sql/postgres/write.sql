-- Writes the send list in the temporary table cfo_rows to {table}. A row that is already there is changed
-- in place, so that any column which the mailer has added keeps its value.
analyze pg_temp.cfo_rows;

update {table} as old
set ({columns}) = (select {columns} from (select new.*) as listed)
from pg_temp.cfo_rows as new
where old.date = new.date and old.consumer_id = new.consumer_id;

insert into {table} ({columns})
select {columns} from pg_temp.cfo_rows as new
where not exists (select from {table} as old where old.date = new.date and old.consumer_id = new.consumer_id);
