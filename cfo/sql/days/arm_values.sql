-- Grain: one row per column of $arm_columns and value that sign-ups or sends have in it, one more for each
-- label of those sends, and a row with neither for all of a column's people.
-- reads: events, meanings
select name, arm, label, count(distinct consumer_id) as people
from (
    select consumer_id, columns.name, trim(attributes[columns.name]) as arm, if(event = 'signup', '', label) as label
    from events
    left join meanings using (word_id)
    cross join unnest($arm_columns::varchar[]) as columns (name)
    where coalesce(event in ('signup', 'sent', 'delivered'), true)
)
where arm <> ''
group by grouping sets ((name, arm, label), (name, arm), (name));
