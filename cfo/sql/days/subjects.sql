-- Grain: one row per person and day 1 from which their purchases and their reward count.
-- Usually these are the paths. In a firm's own tests a person can count several times, each under a `path` of its own.
-- reads: paths
-- makes: subjects
create temp view subjects as
select path, consumer_id, start_date, past_until, converted_at, convert_day, unsubscribed_at, unsubscribe_day
from paths
where reason is null;
