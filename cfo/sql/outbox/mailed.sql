-- Grain: one row per person whom cfo may have mailed after $after.
-- reads: linked_names
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, null::date as start_date, count(*) as emails
from outbox
left join linked_names on name = consumer_id
where state in ('accepted', 'unknown') and "at" > $after::timestamp
group by all;
