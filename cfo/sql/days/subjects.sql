-- Lists the subjects: the people whose purchases and reward are counted, each with their day 1.
-- Grain: one row per subject. By default these are the paths that are not left out. A firm's own tests
-- supply another table, in which a person can count several times, each under a `path` of its own.
-- reads: paths
-- makes: subjects
create temp view subjects as
select path, consumer_id, start_date, past_until, converted_at, convert_day, unsubscribed_at, unsubscribe_day
from paths
where reason is null;
