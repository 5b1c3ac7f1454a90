-- Deletes the test arms and the decisions of the names in `gone`, which are being erased. It also
-- deletes the propensities (stored as `menus`) that no remaining decision refers to.
-- Grain of the result: one row per erased name that had a decision.
-- reads: gone
-- stored: assignments, decisions, menus
-- makes: decided
create or replace temp table decided as select distinct consumer_id from decisions where consumer_id in (from gone);
delete from assignments where consumer_id in (from gone);
delete from decisions where consumer_id in (from gone);
delete from menus where menu not in (select menu from decisions where menu is not null);

from decided;
