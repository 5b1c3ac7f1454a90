-- Grain: one row per consumer whose path is open on $date, with what was decided for them already.
-- Reads: open_paths, decisions, suppressed_ids. MD5 is the same in every version of every library.
with groups as (
    select consumer_id, any_value("group") as "group"
    from decisions
    semi join open_paths using (consumer_id)
    where date > $date::date - $horizon::integer
    group by consumer_id
)

select
    open_paths.*,
    consumer_id in (select folded(spelled(trimmed(id))) from suppressed_ids where id is not null) is true
        as is_suppressed,
    coalesce(
        groups."group",
        case
            when unit('group:' || consumer_id) < $holdout then 'holdout'
            when unit('group:' || consumer_id) >= 1 - $random then 'random'
            else 'learner'
        end
    ) as "group",
    coalesce(decided.draw, unit(concat($seed, ':', $date::date, ':', consumer_id))) as draw,
    decided.action, decided.probability, decided.menu, decided.had_left, decided.algo
from open_paths
left join groups using (consumer_id)
left join (from decisions where date = $date::date) as decided using (consumer_id)
order by consumer_id;
