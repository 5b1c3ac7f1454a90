-- Grain: one row per person of `drawn_for`, with their group and their random numbers for $date.
-- Whoever has an arm keeps it, and the salt of their own test. $salt is that of the test in force.
-- reads: drawn_for, known_assignments
select
    consumer_id,
    coalesce(arm, group_of($salt || consumer_id, $holdout, $current, $random)) as "group",
    arm is not null as was_grouped,
    draw_of(coalesce(salt, $salt) || consumer_id, $seed, $date::date) as draw,
    draw_of(coalesce(salt, $salt) || consumer_id, 'baseline', '') as own_draw  -- the same on every day of their path
from drawn_for
left join known_assignments using (consumer_id);
