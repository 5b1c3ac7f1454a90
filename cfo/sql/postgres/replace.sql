-- Replaces the rows of {table} with those of the temporary table cfo_rows. It deletes and does not
-- truncate, so that readers see the old rows until the commit.
delete from {table};

insert into {table} ({columns}) select {columns} from pg_temp.cfo_rows;
