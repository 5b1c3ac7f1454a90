-- Grain: one row per key, with a JSON value.
-- stored: notes
create table if not exists notes (key varchar, value varchar);
delete from notes where key = $key;
insert into notes values ($key, $value);
