-- Deletes the arms and decisions of erased names, and menus that were theirs alone. Gives the names.
-- reads: gone
-- stored: assignments, decisions, menus
-- makes: decided
create or replace temp table decided as select distinct consumer_id from decisions where consumer_id in (from gone);
delete from assignments where consumer_id in (from gone);
delete from decisions where consumer_id in (from gone);
delete from menus where menu not in (select menu from decisions where menu is not null);

from decided;
