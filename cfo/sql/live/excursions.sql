-- Grain: one row per type: the sums behind live/excursions.py, over consumers whose horizon has passed.
-- Reads: rewards, entries, decisions, menus, past_days, past_chances (day, action, chance).
-- A decision that was later withdrawn stays in: leaving is one of its outcomes.
with pairs as (
    select menu, action, chance / (chance + resting) as share
    from menus
    join (select menu, chance as resting from menus where action = 'none') using (menu)
    where action <> 'none' and chance > 0 and resting > 0
),

past_pairs as (
    select day, action, chance / (chance + resting) as share
    from past_chances
    join (select day, chance as resting from past_chances where action = 'none') using (day)
    where action <> 'none'
),

-- The days on which it could have been this type or nothing, and was one of them.
draws as (
    select path, day::integer as day, pairs.action as type, share, decisions.action <> 'none' as was_sent
    from decisions
    join rewards using (consumer_id)
    join pairs using (menu)
    where decisions.action in ('none', pairs.action)
    union all
    select path, day, past_pairs.action, share, past_days.action <> 'none'
    from past_days
    join past_pairs using (day)
    where $randomised and past_days.action in ('none', past_pairs.action)
),

to_go as (
    select path, days.day, exact_sum(amount) as reward
    from (select distinct path, day from draws) as days
    left join entries using (path)
    where entries.day >= days.day
    group by all
),

weighed as (
    select
        path, type, was_sent, converted,
        was_sent::integer - share as surprise,
        share * (1 - share) as balance,
        coalesce(to_go.reward, 0) as reward,
        1 - (day - 1) / $horizon as remaining
    from draws
    join (select path, converted from rewards where is_due) using (path)
    left join to_go using (path, day)
),

consumers as (
    select
        type,
        exact_sum(surprise * reward) as a,
        exact_sum(surprise * remaining) as b,
        exact_sum(surprise * surprise) as c,
        count(*) filter (where was_sent) as sends,
        exact_sum(balance * converted::integer) as conversions,
        exact_sum(balance * reward * reward) as yy,
        exact_sum(balance * reward * remaining) as ry,
        exact_sum(balance * remaining * remaining) as rr
    from weighed
    group by type, path
)

select
    type,
    sum(sends)::bigint as sends,
    exact_sum(columns(['a', 'b', 'c', 'conversions', 'yy', 'ry', 'rr'])),
    exact_sum(a * a) as aa, exact_sum(a * b) as ab, exact_sum(a * c) as ac,
    exact_sum(b * b) as bb, exact_sum(b * c) as bc, exact_sum(c * c) as cc
from consumers
group by type;
