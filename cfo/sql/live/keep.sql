-- Stores a date's new decisions.
-- reads: new_decisions, new_menus
-- stored: decisions, menus
insert into decisions by name select *, $date::date as date, false as withdrawn, $at::timestamp as decided_at from new_decisions;
insert into menus by name from new_menus;
