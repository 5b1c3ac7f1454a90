-- Grain: rows that add up to one per holdout and label, on who got that mail while it was to be withheld.
-- `unfiltered` is what the held people would have got with no filter, going by the others.
-- Rows with no label are of the $days_before before people were drawn, when the arms should be alike.
-- reads: listed_sends, holdout_labels, holdout_people
with reached as not materialized (
    select holdout, label, person, "at", date, share, is_held, drawn_at, since, until
    from (from listed_sends join holdout_labels using (label))
    join holdout_people using (holdout, person)
),

during as (
    select holdout, label, share, is_held, count(*) as emails, max(date) as last_date
    from reached
    where "at" >= since and "at" < until
    group by all
)

select
    holdout, label,
    if(is_held, emails, 0) as held_emails,
    if(is_held, 0, emails * (share / (1 - share))::decimal(18, 9)) as unfiltered,
    if(is_held, last_date, null) as last_date
from during
union all by name
select holdout, count(*) as people, count(*) filter (where is_held) as held_people, sum(share::decimal(18, 9)) as expected_held
from (select distinct holdout, person, is_held, share from reached where "at" < drawn_at and "at" >= drawn_at - 86400 * $days_before)
group by holdout;
