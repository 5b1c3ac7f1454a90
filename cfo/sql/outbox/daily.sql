-- Grain: one row per date on which the mailer accepted emails.
select date, count(*) as rows from outbox where state = 'accepted' group by date;
