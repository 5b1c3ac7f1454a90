-- Grain: one row per date, with the number of emails that the mailer accepted, as `rows`.
-- If $with_lists is true, the emails that `cfo decide` put on a send list count too.
-- stored: outbox, decisions
select date, count(*) as rows
from (
    select date from outbox where state = 'accepted'
    union all
    select date from decisions where decided_at is null and action <> 'none' and not withdrawn and $with_lists
)
group by date;
