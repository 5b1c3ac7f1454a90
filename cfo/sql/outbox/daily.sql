-- Grain: one row per date in the outbox, with the emails that the mailer accepted.
-- stored: outbox
select date, count(*) filter (where state = 'accepted') as rows from outbox group by date;
