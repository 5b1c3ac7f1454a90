-- Says whether each person who has been drawn is held, for `cfo export holdouts`.
-- Grain: one row per stream and person.
-- reads: known_draws
select consumer_id, spelling, stream, draw < share as is_held, drawn_at from known_draws order by stream, consumer_id;
