-- Lists the provisional consumers, whose days the mere passing of time can change. An ingest that moves
-- the log's last date works them out again.
-- Grain: one row per such consumer.
-- reads: paths
select consumer_id from paths where provisional;
