-- Moves the decisions of a workspace of format 4 into the tables of tests, assignments and decisions.
-- tests_by_date says which test each date and algo belongs to.
-- reads: tests_by_date
-- stored: earlier_decisions, tests, assignments, decisions

-- With an empty salt, everyone keeps the random draws that they had.
insert into tests by name
select test as name, number, algo, '' as salt, min(date) as first_date, max(date) as last_date from tests_by_date group by all;

-- Each person's arm is the group of their first decision.
insert into assignments by name
select consumer_id, unnest(arg_min({'test': test, 'arm': "group", 'drawn_on': date}, (date, earlier_decisions.rowid)))
from earlier_decisions
join tests_by_date using (date, algo)
group by consumer_id
order by min(earlier_decisions.rowid);

-- One decision is kept per person and date, and an email is preferred to `none`.
insert into decisions by name
select earlier_decisions.*, test
from earlier_decisions
join tests_by_date using (date, algo)
qualify row_number() over (partition by consumer_id, date order by action = 'none', earlier_decisions.rowid) = 1
order by earlier_decisions.rowid;

drop table earlier_decisions;
