-- Finds when a fixed calendar of emails was changed, for the upgrade of a workspace from format 4. That
-- format stored no calendar, but its propensities (the table `menus`) show which email each day had, as
-- long as neither that email nor `none` was blocked (`barred_by`). $learners lists the algos with no
-- calendar.
-- Grain: one row per algo and pair of dates between which one of its calendars changed.
-- stored: earlier_decisions, menus
with shown as (
    select date, algo, "group", state, menus.action, bool_or(chance > 0) as is_scheduled
    from (select distinct date, algo, "group", menu from earlier_decisions)
    join menus using (menu)
    semi join (from menus where action = 'none' and barred_by is null) using (menu)
    where algo not in $learners::varchar[] and "group" in ('learner', 'current')
        and menus.action <> 'none' and barred_by is null
    group by all
)

select distinct algo, lag(date) over alike as since, date
from shown
window alike as (partition by algo, "group", state, action order by date)
qualify is_scheduled <> lag(is_scheduled) over alike;
