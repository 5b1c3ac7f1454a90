-- Draws each of `asked` for each stream of `shares`, unless they have been. Gives the number of people.
-- reads: asked, shares, known_draws
-- stored: holdout_draws
-- makes: new_draws
create or replace temp table new_draws as
select stream, consumer_id, spelling, holdout_draw(stream, consumer_id) as draw, share, $at::timestamp as drawn_at
from (from asked cross join shares)
anti join known_draws using (stream, consumer_id);

insert or ignore into holdout_draws from new_draws order by stream, consumer_id;

select count(distinct consumer_id) from new_draws;
