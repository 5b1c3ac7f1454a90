-- Grain: one row per person of `reachable`, with what draw.py needs of due.sql.
select
    *,
    null::date as left_on,
    false as has_left, false as has_bounced, false as is_barred, false as is_suppressed,
    group_of(consumer_id, $holdout, $current, $random) as "group",
    draw_of(consumer_id, $seed, $date::date) as draw
from reachable
order by consumer_id;
