-- Gives each person's draw under their present id, which `linked_names` has for ids that were merged.
-- A draw is a person's random number for one stream's holdout. They are held if it is under the share.
-- Two ids that turn out to be one person keep the earlier draw. Which is the earlier does not depend on
-- their arms, so that biases nothing. unmerged_draws is a quicker stand-in where no ids were merged.
-- Grain of each: one row per stream and person.
-- reads: linked_names
-- stored: holdout_draws
-- makes: unmerged_draws, known_draws
create temp view unmerged_draws as select *, false as was_in_both_arms from holdout_draws;

create temp view known_draws as
select
    holdout_draws.* replace (coalesce(person, consumer_id) as consumer_id),
    bool_or(draw < share) over same_person and bool_or(draw >= share) over same_person as was_in_both_arms
from holdout_draws
left join linked_names on name = consumer_id
window same_person as (partition by stream, coalesce(person, holdout_draws.consumer_id))
qualify row_number() over (same_person order by drawn_at, holdout_draws.consumer_id) = 1;
