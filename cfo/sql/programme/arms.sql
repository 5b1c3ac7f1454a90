-- Grain: one row per person of `asked` and stream of `shares`: their stored draw, or else the one that they would get.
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
