-- Grain: one row per action on the menu of one consumer's decision for one date.
select decisions.*, menus.action as option, state, chance, barred_by
from decisions
join menus using (menu)
where consumer_id = $consumer and date = $date::date
order by menus.rowid;
