-- Grain of each: one row per consumer whom cfo has drawn into a group.
-- An audit and any other campaign are two tests. A person is in that of their first decision, and
-- $audited says which is meant; null is both.
-- reads: decisions
-- makes: enrolled, members
create temp view enrolled as
select
    consumer_id, any_value("group") as "group", min(date) as drawn_on,
    coalesce((arg_min(algo, date) = 'audit') = $audited::boolean, true) as is_in_the_test
from decisions
group by consumer_id;

create temp view members as select consumer_id, "group", drawn_on from enrolled where is_in_the_test;
