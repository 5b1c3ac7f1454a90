-- Deletes the date's rows that are not on its list. Reads: cfo_rows.
delete from {table} as old
where date = $1 and not exists (select from pg_temp.cfo_rows where consumer_id = old.consumer_id)
