-- Adds emails, which then wait.
-- reads: new_emails
-- stored: outbox
insert into outbox by name
select
    md5(concat(consumer_id, ' ', $date::date, ' ', action))::uuid::varchar as id,
    *,
    $date::date as date, 'waiting' as state, $now::timestamp as "at", 0 as attempts, false as is_settled, false as was_lost
from new_emails;
