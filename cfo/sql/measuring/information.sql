-- Grain: one row per date and type: the decisions that could have been this type or nothing, among
-- paths whose reward is complete, and the variance that their draws had.
-- stored: decisions, menus
select
    date, menus.action as type,
    count(*) as decisions,
    exact_sum(chance * resting / (chance + resting)) as information
from decisions
join menus using (menu)
join (select menu, chance as resting from menus where action = 'none') using (menu)
where menus.action <> 'none' and chance > 0 and resting > 0
    and date - day::integer + $reward_days::integer <= $complete_until::date
group by all
order by all;
