-- Moves the decisions of format 4 into the ledger. An empty salt gives everyone the draws that they had.
-- reads: tests_by_date
-- stored: earlier_decisions, tests, assignments, decisions
insert into tests by name
select test as name, number, algo, '' as salt, min(date) as first_date, max(date) as last_date from tests_by_date group by all;

insert into assignments by name
select consumer_id, unnest(arg_min({'test': test, 'arm': "group", 'drawn_on': date}, (date, earlier_decisions.rowid)))
from earlier_decisions
join tests_by_date using (date, algo)
group by consumer_id
order by min(earlier_decisions.rowid);

insert into decisions by name
select earlier_decisions.*, test
from earlier_decisions
join tests_by_date using (date, algo)
qualify row_number() over (partition by consumer_id, date order by action = 'none', earlier_decisions.rowid) = 1
order by earlier_decisions.rowid;

drop table earlier_decisions;
