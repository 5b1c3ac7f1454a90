-- Grain: one row per event name and label of a file, the commonest first.
-- Reads: source_rows.
select split_part(coalesce(name, ''), chr(30), 1) as name, coalesce(label, '') as label, count(*) as rows
from source_rows
group by all
order by rows desc, name, label
limit 1000;
