-- Grain: one row per email that may have gone since the day before $date, or that may still go on
-- $date.
-- `cfo run` keeps a gap between these and a person's next email.
-- reads: linked_names
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, lower(outbox.address) as address, date, "at"
from outbox
left join linked_names on name = consumer_id
where date >= $date::date - 1 and (state in ('accepted', 'unknown') or not is_settled and date = $date::date);
