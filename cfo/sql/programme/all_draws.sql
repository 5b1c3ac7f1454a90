-- Grain: that of known_draws.
-- reads: known_draws
select consumer_id, spelling, stream, draw < share as is_held, drawn_at from known_draws order by stream, consumer_id;
