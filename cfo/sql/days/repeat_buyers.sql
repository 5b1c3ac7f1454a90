-- Grain: one row: the people who bought on their path or later, and those who did so on several dates.
-- reads: all_purchases
select count(*) as buyers, count(*) filter (where dates > 1) as again
from (select count(distinct day) as dates from all_purchases group by path);
