-- Grain: one row per action on the menu of one consumer's decision for one date.
-- reads: known_decisions
-- stored: menus
select known_decisions.*, menus.action as option, state, chance, barred_by
from known_decisions
join menus using (menu)
where consumer_id = $consumer and date = $date::date
order by menus.rowid;
