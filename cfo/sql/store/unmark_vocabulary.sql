-- From format 3 to 4.
-- stored: vocabulary
create or replace table vocabulary as
select load_id, label, machine, problem, date, rows, first_at, unnest(unmarked(name)) from vocabulary;
