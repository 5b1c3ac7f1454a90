-- Grain: that of tallies.sql, for the late mail of everyone who is not `redone`.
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
