-- Lists a file's commonest events, from which `cfo init` proposes settings.
-- Grain: one row per event name and label, the commonest first.
-- reads: source_rows
select name, label, count(*) as rows from source_rows group by all order by rows desc, name, label limit 1000;
