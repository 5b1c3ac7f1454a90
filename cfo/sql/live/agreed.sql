-- Grain: one row per person in the drip for whom some row of the logs says yes to marketing mail.
-- A journey with no sign-ups mails only these people. `agreeing_words` has the values that mean yes.
-- reads: events, agreeing_words, open_paths
select distinct consumer_id from events semi join agreeing_words using (word_id) semi join open_paths using (consumer_id);
