-- Grain: one row per `wanted` person and email type that cfo has decided to send to their inbox up to
-- $date, whether through `cfo run` or on a send list. It keeps an inbox from getting an email twice.
-- An inbox is an address, which several sign-ups may share. Someone with no known address has their
-- own.
-- reads: wanted, linked_names
-- stored: decisions
with inboxes as (
    select consumer_id, coalesce(address, consumer_id) as inbox from wanted left join linked_names on name = consumer_id
),

decided as (
    select coalesce(address, person, consumer_id) as inbox, action, date
    from decisions
    left join linked_names on name = consumer_id
    where action <> 'none' and not withdrawn and date <= $date::date
)

select
    consumer_id,
    action,
    count(distinct date) filter (where date < $date::date) as decided_before,
    bool_or(date = $date::date) as is_decided_today
from inboxes
join decided using (inbox)
group by consumer_id, action;
