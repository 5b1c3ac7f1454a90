-- Grain: one row per stream and drawn id whose person is held. A mailer may know both ids of a merged person.
-- reads: known_draws, linked_names
-- stored: holdout_draws
select own.stream, own.consumer_id as drawn_id, own.spelling, known_draws.consumer_id
from holdout_draws as own
left join linked_names on name = own.consumer_id
join known_draws on known_draws.stream = own.stream and known_draws.consumer_id = coalesce(person, own.consumer_id)
where known_draws.draw < known_draws.share and own.stream in $streams::varchar[];
