-- Grain: one row per person whom cfo may have mailed after the time $after, with the number of emails.
-- Emails on a send list count if its date is before $date. `start_date` is there only because the
-- search for suppressions, which these people are passed to, expects that column.
-- reads: linked_names
-- stored: outbox, decisions
select coalesce(person, consumer_id) as consumer_id, null::date as start_date, count(*) as emails
from (
    select consumer_id from outbox where state in ('accepted', 'unknown') and "at" > $after::timestamp
    union all
    select consumer_id
    from decisions
    where decided_at is null and action <> 'none' and not withdrawn
        and date >= $after::timestamp::date and date < $date::date
)
left join linked_names on name = consumer_id
group by all;
