-- Adds emails, which then wait.
-- reads: new_emails
-- stored: outbox
insert into outbox by name
select
    email_id(own_id, action, turn) as id,
    * exclude (own_id),
    $date::date as date, 'waiting' as state, $now::timestamp as "at", 0 as attempts, false as is_settled, false as was_lost
from new_emails;
