-- Grain: one row per (date, action) of the learner's group.
-- stored: decisions
select date, action, count(*) as decisions
from decisions
where "group" = 'learner' and not withdrawn
group by date, action
order by date, action;
