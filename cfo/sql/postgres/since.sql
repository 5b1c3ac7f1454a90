-- Sets cfo.since to $1, the position from which rows are fetched, or '' for all of them. It is passed as a
-- setting because the rows of a query with a bound value are not streamed.
select set_config('cfo.since', $1, true)
