-- Makes the grain of counts and tallies unique again after rows were added.
create or replace table counts as
select provisional, fold, holdout, day, history, type, outcome, sum(days)::bigint as days
from counts
group by provisional, fold, holdout, day, history, type, outcome
having sum(days) <> 0;

create or replace table tallies as
select provisional, topic, key, sum(amount)::bigint as amount
from tallies
group by provisional, topic, key
having sum(amount) <> 0;
