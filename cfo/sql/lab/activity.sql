-- Counts people and their conversions by how many emails they received, opened and clicked, as in
-- figures 2 and 3 of the paper. A strength of 2 is a click, and an ending of 3 a conversion.
-- Grain: one row per kind (received, opened or clicked) and number of emails.
-- reads: paths, email_days, responses
with activity as (
    select ending, coalesce(received, 0) as received, coalesce(opened, 0) as opened, coalesce(clicked, 0) as clicked
    from paths
    left join (select path, count(*) as received from email_days group by path) using (path)
    left join (
        select path, count(*) as opened, count(*) filter (where strength = 2) as clicked
        from (select path, send_day, max(strength) as strength from responses where reason is null group by all)
        group by path
    ) using (path)
    where reason is null
)

select kind, emails, count(*) as consumers, count(*) filter (where ending = 3) as converted
from activity unpivot (emails for kind in (received, opened, clicked))
group by all;
