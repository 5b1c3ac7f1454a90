-- Stores a date's new decisions, the test that is in force, and the arms of those who are new to cfo.
-- reads: test_in_force, new_assignments, new_decisions, new_menus
-- stored: tests, assignments, decisions, menus
insert or replace into tests by name from test_in_force;

insert into assignments by name
select *, $test::varchar as test, $date::date as drawn_on, $shares::varchar as shares from new_assignments;

insert into decisions by name
select *, $date::date as date, false as withdrawn, $at::timestamp as decided_at, $test::varchar as test from new_decisions;

insert into menus by name from new_menus;
