-- One row: the date of $consumer's latest decision, or null.
-- reads: linked_names
-- stored: decisions
select max(date) from decisions left join linked_names on name = consumer_id where coalesce(person, consumer_id) = $consumer;
