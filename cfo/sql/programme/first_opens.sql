-- Grain: one row per person and time from which they count in some holdout, with their first open from then on.
-- reads: mail_answers, listed_people, people_since
select person, since, min(epoch(occurred_at)) as "at"
from mail_answers
join listed_people using (consumer_id)
join people_since using (person)
where epoch(occurred_at) >= since
group by all;
