create or replace temp table one_consumer as select folded(spelled(trimmed($consumer::varchar))) as consumer_id;
select consumer_id from one_consumer;
