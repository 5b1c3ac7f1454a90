-- Grain: one row per person whose emails in the $horizon days up to $date were all withdrawn, with the
-- number of those dates. Such a person has still not had their first email.
-- reads: linked_names
-- stored: outbox
select coalesce(person, consumer_id) as consumer_id, count(distinct date) as withdrawn_days
from outbox
left join linked_names on name = consumer_id
where date > $date::date - $horizon::integer
group by all
having bool_and(state = 'withdrawn');
