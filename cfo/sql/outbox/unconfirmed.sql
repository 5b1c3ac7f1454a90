-- One row: of the emails accepted two to seven days ago, those that the log does not show as their type.
-- reads: linked_names, logged_dates
-- stored: outbox
select
    count(*) as accepted,
    count(*) filter (where not list_has_any(emails, [{'date': date, 'action': action}, {'date': date + 1, 'action': action}])) as unseen
from outbox
left join linked_names on name = outbox.consumer_id
join logged_dates on logged_dates.consumer_id = coalesce(person, outbox.consumer_id)
where state = 'accepted' and $date::date - date between 2 and 7;
