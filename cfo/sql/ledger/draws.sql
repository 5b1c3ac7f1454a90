-- Grain: one row per person of `drawn_for`, with their group and their random numbers for $date.
-- The numbers are hashes of a test's salt and the person's id, so the same call always gives the same
-- ones. Someone who already has a group (an arm) keeps it, and the salt of their own test. Anyone else
-- gets $salt, that of the test in force, and a group by the shares $holdout, $current and $random.
-- reads: drawn_for, known_assignments
select
    consumer_id,
    coalesce(arm, group_of($salt || consumer_id, $holdout, $current, $random)) as "group",
    arm is not null as was_grouped,
    -- This picks the date's action.
    draw_of(coalesce(salt, $salt) || consumer_id, $seed, $date::date) as draw,
    -- This is the same on every date. It decides whether `personal` keeps them on the firm's own drip.
    draw_of(coalesce(salt, $salt) || consumer_id, 'baseline', '') as baseline_draw
from drawn_for
left join known_assignments using (consumer_id);
