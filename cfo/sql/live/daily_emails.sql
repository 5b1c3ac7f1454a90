-- Grain: one row per date that cfo decided, with the emails that it asked for.
-- stored: decisions
select date, count(*) filter (where action <> 'none' and not withdrawn) as rows from decisions group by date;
