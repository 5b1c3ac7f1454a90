-- Stores the new decisions of $date with their propensities, the test that is in force, and the groups
-- (arms) of the people who are new to cfo. $at is the time of a `cfo run`, or null for a send list.
-- $shares is each group's probability, as JSON. ledger/tables.sql explains the stored names.
-- reads: test_in_force, new_assignments, new_decisions, new_propensities
-- stored: tests, assignments, decisions, menus
insert or replace into tests by name from test_in_force;

insert into assignments by name
select *, $test::varchar as test, $date::date as drawn_on, $shares::varchar as shares from new_assignments;

insert into decisions by name
select
    * exclude (propensity_set),
    propensity_set as menu,
    $date::date as date,
    false as withdrawn,
    $at::timestamp as decided_at,
    $test::varchar as test
from new_decisions;

insert into menus by name
select propensity_set as menu, state, action, propensity as chance, blocked_by as barred_by from new_propensities;
