-- Lists the people who are held from each of the $streams, so that the mailer can be told.
-- If two ids turned out to be one person, the mailer may know either. So each id that was drawn gets a row,
-- with the person's present id as consumer_id, and with the arm of their first draw.
-- Grain: one row per stream and drawn id.
-- reads: known_draws, linked_names
-- stored: holdout_draws
select drawn.stream, drawn.consumer_id as drawn_id, drawn.spelling, known_draws.consumer_id
from holdout_draws as drawn
left join linked_names on name = drawn.consumer_id
join known_draws on known_draws.stream = drawn.stream and known_draws.consumer_id = coalesce(person, drawn.consumer_id)
where known_draws.draw < known_draws.share and drawn.stream in $streams::varchar[];
