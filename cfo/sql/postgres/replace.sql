-- Readers see the old rows until the commit, which truncate would not allow. Reads: cfo_rows.
delete from {table};

insert into {table} ({columns}) select {columns} from pg_temp.cfo_rows;
