-- Upgrades the vocabulary from format 3 to 4. Format 3 packed what a row's other cells said into the
-- event's name, and `unmarked` (macros/format_3.sql) splits that into columns.
-- stored: vocabulary
create or replace table vocabulary as
select load_id, label, machine, problem, date, rows, first_at, unnest(unmarked(name)) from vocabulary;
