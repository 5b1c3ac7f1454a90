-- Grain of each: one row per stream and person. Two consumers who turn out to be one keep the earlier draw.
-- Which is the earlier does not depend on their arms.
-- reads: linked_names
-- stored: holdout_draws
-- makes: unmerged_draws, known_draws
create temp view unmerged_draws as select *, false as was_in_both_arms from holdout_draws;

create temp view known_draws as
select
    holdout_draws.* replace (coalesce(person, consumer_id) as consumer_id),
    bool_or(draw < share) over same and bool_or(draw >= share) over same as was_in_both_arms
from holdout_draws
left join linked_names on name = consumer_id
window same as (partition by stream, coalesce(person, holdout_draws.consumer_id))
qualify row_number() over (same order by drawn_at, holdout_draws.consumer_id) = 1;
