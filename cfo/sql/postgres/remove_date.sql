-- Deletes the send list of a date.
delete from {table} where date = $1
