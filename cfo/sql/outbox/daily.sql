-- Grain: one row per date, with the emails that the mailer accepted and, $with_lists, those put on a list.
-- stored: outbox, decisions
select date, count(*) as rows
from (
    select date from outbox where state = 'accepted'
    union all
    select date from decisions where decided_at is null and action <> 'none' and not withdrawn and $with_lists
)
group by date;
