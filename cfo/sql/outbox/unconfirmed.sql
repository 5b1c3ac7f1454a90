-- One row: the number of emails that were accepted two to seven days before $date, and how many of them
-- the log does not show under their type, on their date or the next.
-- `logged_dates` has the rows of outbox/logged.sql, so only people who are still in the drip count.
-- reads: linked_names, logged_dates
-- stored: outbox
select
    count(*) as accepted,
    count(*) filter (where not list_has_any(emails, [{'date': date, 'action': action}, {'date': date + 1, 'action': action}])) as unseen
from outbox
left join linked_names on name = outbox.consumer_id
join logged_dates on logged_dates.consumer_id = coalesce(person, outbox.consumer_id)
where state = 'accepted' and $date::date - date between 2 and 7;
