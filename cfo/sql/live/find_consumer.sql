-- One row: an id as cfo stores it.
select folded(spelled(trimmed($consumer::varchar))) as consumer_id;
