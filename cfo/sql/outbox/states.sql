-- Grain: one row per state, among some emails. What was withdrawn before $since is an earlier run's.
-- reads: wanted
-- stored: outbox
select state, count(*) as emails, mode(reason order by reason) as reason
from outbox
semi join wanted using (id)
where state <> 'withdrawn' or "at" >= $since::timestamp
group by state;
