-- Counts the buyers, and those of them who bought on more than one date, so that `cfo init` can propose
-- a window in which every order counts.
-- Grain: one row.
-- reads: all_purchases
select count(*) as buyers, count(*) filter (where dates > 1) as again
from (select count(distinct day) as dates from all_purchases group by path);
