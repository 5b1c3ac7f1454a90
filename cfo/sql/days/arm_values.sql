-- Counts the people with each value of the columns that may hold a test's arms, for `cfo init`.
-- $arm_columns names those columns. Only sign-ups, sends and events of unknown meaning are read.
-- Grain: one row per column (`name`), value (`arm`) and label of the email, which is '' on a sign-up.
-- Rows with a null label are totals per column and value, and those with a null arm too are totals per
-- column.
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
