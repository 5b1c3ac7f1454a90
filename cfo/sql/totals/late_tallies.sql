-- Counts the late mail (totals/late_mail.sql) by the reason why it is left out, with its duplicates
-- apart. Consumers in `redone` are skipped, since all their rows are counted afresh.
-- Grain: that of totals/tallies.sql.
-- reads: judged_rows, redone
with alike as (
    select late_place, count(*) - 1 as copies
    from judged_rows
    anti join redone using (consumer_id)
    where late_place is not null
    group by consumer_id, occurred_at, event, type, message, late_place
)

select false as provisional, 'rows' as topic, late_place as key, count(*) as amount from alike group by late_place
union all
select false, 'rows', 'duplicate', coalesce(sum(copies), 0)::bigint from alike;
