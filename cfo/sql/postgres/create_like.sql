-- An empty table with the columns of an export. Reads: cfo_rows.
create table {table} (like pg_temp.cfo_rows)
