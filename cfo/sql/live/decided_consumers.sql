-- One row: how many consumers cfo has decided for.
select count(distinct consumer_id) from decisions;
