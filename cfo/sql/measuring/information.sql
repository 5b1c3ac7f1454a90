-- Gives the variance of each date's draws, from which evidence/estimators/excursion.py makes its weights.
-- The stored table `menus` has the propensities: for each `menu` that a decision names, the `chance` of
-- each action. A decision's information is the chance that it is this type or none, times p (1 - p),
-- where p is the chance of the type given that it is one of the two.
-- Only people whose $reward_days days have ended by $complete_until count.
-- Grain: one row per date and type, over the decisions that could have been that type or none.
-- stored: decisions, menus
select
    date, menus.action as type,
    count(*) as decisions,
    exact_sum(chance * chance_of_none / (chance + chance_of_none)) as information
from decisions
join menus using (menu)
join (select menu, chance as chance_of_none from menus where action = 'none') using (menu)
where menus.action <> 'none' and chance > 0 and chance_of_none > 0
    and date - day::integer + $reward_days::integer <= $complete_until::date
group by all
order by all;
