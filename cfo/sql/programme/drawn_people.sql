-- Grain: one row per person who has been drawn for any holdout.
-- reads: known_draws
select distinct consumer_id from known_draws order by consumer_id;
