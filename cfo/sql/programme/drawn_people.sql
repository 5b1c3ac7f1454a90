-- Lists everyone who has been drawn for any holdout, into either arm. Their order here gives their numbers.
-- Grain: one row per person.
-- reads: known_draws
select distinct consumer_id from known_draws order by consumer_id;
