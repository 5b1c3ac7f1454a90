-- Counts the people who have been drawn for each stream's holdout, and those of them who are held.
-- latest_share is the share with which the latest of them was drawn.
-- Grain: one row per stream that has draws.
-- reads: known_draws
select stream, count(*) as consumers, count(*) filter (where draw < share) as held, arg_max(share, (drawn_at, share)) as latest_share
from known_draws
group by stream;
