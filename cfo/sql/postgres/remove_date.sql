-- Deletes the send list of the date $1.
delete from {table} where date = $1
