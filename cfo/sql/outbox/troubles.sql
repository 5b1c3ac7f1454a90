-- One row, for `cfo status`: the emails that wait, those that may or may not have gone, those whose day
-- passed first, and the commonest reason for waiting. A settled email counts only if it changed at
-- $since or later. $expired is the reason that is stored when an email's day has passed.
-- stored: outbox
select
    count(*) filter (where not is_settled and state <> 'unknown') as waiting,
    count(*) filter (where state = 'unknown' and (not is_settled or "at" >= $since::timestamp)) as unknown,
    count(*) filter (where state = 'withdrawn' and starts_with(reason, $expired) and "at" >= $since::timestamp) as missed,
    mode(reason order by reason) filter (where not is_settled and state <> 'unknown') as reason
from outbox;
