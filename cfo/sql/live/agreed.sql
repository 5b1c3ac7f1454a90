-- Grain: one row per open path with a row that agrees to mail.
-- reads: events, agreeing_words, open_paths
select distinct consumer_id from events semi join agreeing_words using (word_id) semi join open_paths using (consumer_id);
