-- Once decisions have been deleted, brings the assignments and the tests in line with those that are left.
-- stored: tests, assignments, decisions
delete from assignments where consumer_id not in (select consumer_id from decisions);

update assignments
set drawn_on = firsts.date
from (select consumer_id, min(date) as date from decisions group by consumer_id) as firsts
where firsts.consumer_id = assignments.consumer_id and firsts.date > drawn_on;

delete from tests where name not in (select test from decisions union select test from assignments);

update tests
set first_date = spans.first_date, last_date = spans.last_date
from (select test, min(date) as first_date, max(date) as last_date from decisions group by test) as spans
where spans.test = tests.name;
