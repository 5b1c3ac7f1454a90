-- Grain: one row per consumer whom the next ingest must redo. Reads: paths.
select consumer_id from paths where provisional and $sign > 0;
