-- Deletes the decisions of $date, with their propensities (the table `menus`), and returns their
-- number.
-- If $only_listed is true, the decisions of `cfo run` stay, and only those of a send list go.
-- stored: menus, decisions
delete from menus
where menu in (select menu from decisions where date = $date::date and (decided_at is null or not $only_listed));

delete from decisions where date = $date::date and (decided_at is null or not $only_listed);
