-- Grain: one row per stream that has draws.
-- reads: known_draws
select stream, count(*) as consumers, count(*) filter (where draw < share) as held, arg_max(share, (drawn_at, share)) as latest_share
from known_draws
group by stream;
