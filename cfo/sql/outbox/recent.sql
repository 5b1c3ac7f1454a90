-- Grain: one row per email that has gone or may go, since the day before $date.
-- reads: linked_names
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, lower(outbox.address) as address, date, "at"
from outbox
left join linked_names on name = consumer_id
where date >= $date::date - 1 and (state in ('accepted', 'unknown') or not is_settled and date = $date::date);
