-- Gives the ledger's rows under each person's present id. Two ids can turn out to be one person after
-- both were decided for. That person keeps the earlier group and, on each date, the decision with an
-- email.
-- Grain of known_decisions: one row per person and date. Of known_assignments: one per person.
-- The `wanted_` views have only the rows of `wanted_people`; wanted_menus has their propensities.
-- reads: linked_names, wanted_people
-- stored: tests, assignments, decisions, menus
-- makes: numbered_decisions, known_decisions, salted_assignments, known_assignments
-- makes: wanted_decisions, wanted_menus, wanted_assignments
create temp view numbered_decisions as select *, rowid as id from decisions;

create temp view known_decisions as
select numbered_decisions.* replace (coalesce(person, consumer_id) as consumer_id)
from numbered_decisions
left join linked_names on name = consumer_id
qualify row_number() over (partition by coalesce(person, numbered_decisions.consumer_id), date order by action = 'none', id) = 1;

create temp view salted_assignments as
select assignments.*, salt, assignments.rowid as id from assignments join tests on tests.name = test;

create temp view known_assignments as
select salted_assignments.* replace (coalesce(person, consumer_id) as consumer_id)
from salted_assignments
left join linked_names on name = consumer_id
qualify row_number() over (partition by coalesce(person, salted_assignments.consumer_id) order by drawn_on, id) = 1;

create temp view wanted_decisions as from known_decisions semi join wanted_people using (consumer_id);

create temp view wanted_menus as from menus semi join wanted_decisions using (menu);

create temp view wanted_assignments as from known_assignments semi join wanted_people using (consumer_id);
