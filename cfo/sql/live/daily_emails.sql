-- Grain: one row per date that cfo decided for, with the number of emails that it asked for, as `rows`.
-- The ingest compares these with the logged sends, to notice a feed that has stopped.
-- stored: decisions
select date, count(*) filter (where action <> 'none' and not withdrawn) as rows from decisions group by date;
