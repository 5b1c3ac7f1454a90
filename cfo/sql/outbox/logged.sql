-- Grain: one row per open path, with the date and type of each logged send.
-- reads: open_paths, sends, email_types
select
    consumer_id,
    coalesce(list({'date': start_date + day - 1, 'action': name}) filter (where day is not null), []) as emails
from open_paths
left join sends using (path)
left join email_types using (type)
group by consumer_id;
