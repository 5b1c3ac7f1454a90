-- Deletes the rows of the date $1 that are not on its new send list, which the temporary table cfo_rows
-- holds.
delete from {table} as old
where date = $1 and not exists (select from pg_temp.cfo_rows where consumer_id = old.consumer_id)
