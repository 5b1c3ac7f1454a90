-- Grain: one row per person of `reachable`, with what a decision needs of due.sql.
-- reads: reachable
select
    *,
    null::date as left_on,
    null::varchar as bar,
    null::varchar as action,
    ($date::date - day::integer + 1)::timestamp as started_at,
    false as is_late,
    day > 1 as was_grouped,
    group_of(consumer_id, $holdout, $current, $random) as "group",
    draw_of(consumer_id, $seed, $date::date) as draw
from reachable
order by consumer_id;
