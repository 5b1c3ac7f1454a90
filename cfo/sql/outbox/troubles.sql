-- One row: the emails that wait, those that are unknown or have expired since $since, and why most wait.
-- stored: outbox
select
    count(*) filter (where not is_settled and state <> 'unknown') as waiting,
    count(*) filter (where state = 'unknown' and (not is_settled or "at" >= $since::timestamp)) as unknown,
    count(*) filter (where state = 'withdrawn' and starts_with(reason, $expired) and "at" >= $since::timestamp) as missed,
    mode(reason order by reason) filter (where not is_settled and state <> 'unknown') as reason
from outbox;
