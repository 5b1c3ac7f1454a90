-- One row: how many consumers cfo has decided for.
-- stored: decisions
select count(distinct consumer_id) from decisions;
