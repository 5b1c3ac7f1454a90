-- Grain: one row per action on the menu of one consumer's decision for one date.
-- reads: known_decisions, known_assignments
-- stored: menus
select known_decisions.* replace (arm as "group"), menus.action as option, state, chance, barred_by
from known_decisions
join (select consumer_id, arm from known_assignments) using (consumer_id)
join menus using (menu)
where consumer_id = $consumer and date = $date::date
order by menus.rowid;
