-- Grain: one row per column of $arm_columns and value that sign-ups or sends have in it.
-- reads: events, meanings
select name, trim(attributes[name]) as arm, count(distinct consumer_id) as people
from (select consumer_id, attributes, word_id from events) as rows
left join meanings using (word_id)
cross join unnest($arm_columns::varchar[]) as columns (name)
where arm <> '' and coalesce(event in ('signup', 'sent', 'delivered'), true)
group by all;
