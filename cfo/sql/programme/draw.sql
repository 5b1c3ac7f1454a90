-- Stores a draw at the time $at for each person of `asked` and stream of `shares`, unless they have one.
-- A draw is a person's random number for one stream's holdout. They are held if it is under the share.
-- The result is the number of people who got a new draw.
-- Grain of new_draws: one row per stream and person.
-- reads: asked, shares, known_draws
-- stored: holdout_draws
-- makes: new_draws
create or replace temp table new_draws as
select stream, consumer_id, spelling, holdout_draw(stream, consumer_id) as draw, share, $at::timestamp as drawn_at
from (from asked cross join shares)
anti join known_draws using (stream, consumer_id);

insert or ignore into holdout_draws from new_draws order by stream, consumer_id;

select count(distinct consumer_id) from new_draws;
