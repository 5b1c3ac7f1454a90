-- Grain: one row per person in the drip, with a list of the date and type of each of their logged
-- sends.
-- outbox/unconfirmed.sql compares the outbox with these.
-- reads: open_paths, sends, email_types
select
    consumer_id,
    coalesce(list({'date': start_date + day - 1, 'action': name}) filter (where day is not null), []) as emails
from open_paths
left join sends using (path)
left join email_types using (type)
group by consumer_id;
