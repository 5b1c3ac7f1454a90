-- Grain: one row per state of the `wanted` emails, with their number and their commonest reason.
-- An id can come again after its email was withdrawn, so a withdrawal before $since is an earlier
-- run's.
-- reads: wanted
-- stored: outbox
select state, count(*) as emails, mode(reason order by reason) as reason
from outbox
semi join wanted using (id)
where state <> 'withdrawn' or "at" >= $since::timestamp
group by state;
