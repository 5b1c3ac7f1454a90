-- Counts what the learner chose on each date while the live test $test was in force, for the report's chart.
-- Grain: one row per date and action.
-- stored: decisions
select date, action, count(*) as decisions
from decisions
where "group" = 'learner' and not withdrawn and test = $test
group by date, action
order by date, action;
