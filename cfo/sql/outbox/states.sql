-- Grain: one row per state, among some emails.
-- reads: wanted
-- stored: outbox
select state, count(*) as emails, mode(reason order by reason) as reason
from outbox
semi join wanted using (id)
group by state;
