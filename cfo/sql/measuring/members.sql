-- Lists the members of the live tests, with their arm and what they did within the horizon.
-- `shares` has the groups' shares at the time of the person's draw, as JSON.
-- Grain: one row per person whom cfo has drawn into an arm of any test.
-- reads: rewards, assignments
select path, consumer_id, test, arm, start_date, drawn_on, shares, converted, unsubscribed, emails
from rewards
join assignments using (consumer_id);
