-- Gives the draw of each person of `asked` for each stream of `shares`, and stores nothing.
-- A draw is a person's random number for one stream's holdout. They are held if it is under the share.
-- Someone who has not been drawn gets the draw that they would have, with a null drawn_at.
-- Grain: one row per person and stream.
-- reads: asked, shares, known_draws
select
    shares.stream,
    asked.person,
    coalesce(draw, holdout_draw(shares.stream, asked.consumer_id)) as draw,
    coalesce(known_draws.share, shares.share) as share,
    drawn_at,
    coalesce(was_in_both_arms, false) as was_in_both_arms
from asked
cross join shares
left join known_draws on known_draws.stream = shares.stream and known_draws.consumer_id = asked.consumer_id;
