-- Grain: one row per parent and action under it that was sent. $action_columns names those two columns.
-- reads: events, meanings
select
    trim(attributes[($action_columns::varchar[])[2]]) as parent,
    trim(attributes[($action_columns::varchar[])[1]]) as arm,
    count(distinct consumer_id) as people
from events
join (from meanings where event in ('sent', 'delivered')) using (word_id)
where parent <> '' and arm <> ''
group by all;
