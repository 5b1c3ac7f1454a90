-- Grain: one row per consumer whom the next ingest must redo.
-- reads: paths
select consumer_id from paths where provisional;
