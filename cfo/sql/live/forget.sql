-- Deletes a date's decisions with their menus, and counts the decisions.
-- stored: menus, decisions
delete from menus where menu in (select menu from decisions where date = $date::date);
delete from decisions where date = $date::date;
