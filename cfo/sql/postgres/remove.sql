-- Deletes the date's rows that are not on its list. Reads: cfo_list.
delete from {table} as old
where date = $1 and not exists (select from pg_temp.cfo_list where consumer_id = old.consumer_id)
