-- A query with a bound value is not streamed, so the value goes through a setting.
select set_config('cfo.since', $1, true)
