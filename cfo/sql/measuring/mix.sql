-- Grain: one row per (date, action) of the learner's group, while $test was in force.
-- stored: decisions
select date, action, count(*) as decisions
from decisions
where "group" = 'learner' and not withdrawn and test = $test
group by date, action
order by date, action;
