-- Drops the tables in which DuckDB records broken lines, since it adds to them with each scan of a CSV
-- file.
-- stored: reject_errors, reject_scans
drop table if exists reject_errors;
drop table if exists reject_scans;
