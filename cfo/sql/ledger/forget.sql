-- Deletes a date's decisions, or only those of a send list, with their menus. It counts the decisions.
-- stored: menus, decisions
delete from menus
where menu in (select menu from decisions where date = $date::date and (decided_at is null or not $only_listed));

delete from decisions where date = $date::date and (decided_at is null or not $only_listed);
