-- Creates an empty {table} for an export, with the columns of cfo_rows, the temporary table that holds its
-- rows.
create table {table} (like pg_temp.cfo_rows)
