-- Grain: one row per action (`option`) that $consumer's decision of $date chose among, for `cfo
-- explain`.
-- Each row repeats the decision. The stored table `menus` holds the propensities; see
-- ledger/tables.sql.
-- reads: known_decisions, known_assignments
-- stored: menus
select
    known_decisions.* replace (arm as "group"),
    menus.action as option,
    state,
    chance as propensity,
    barred_by as blocked_by
from known_decisions
join (select consumer_id, arm from known_assignments) using (consumer_id)
join menus using (menu)
where consumer_id = $consumer and date = $date::date
order by menus.rowid;
