-- Adds `new_emails` to the outbox, in the state `waiting`, for $date and at the time $now.
-- An email's id comes from its person, type and turn alone, so a mailer can tell a repeat on any date.
-- reads: new_emails
-- stored: outbox
insert into outbox by name
select
    email_id(own_id, action, turn) as id,
    * exclude (own_id),
    $date::date as date, 'waiting' as state, $now::timestamp as "at", 0 as attempts, false as is_settled, false as was_lost
from new_emails;
