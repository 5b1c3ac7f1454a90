-- As known_decisions.sql, where no names are linked.
create or replace temp view known_decisions as select *, rowid as id from decisions;
