-- Counts the people who were sent each variant of an email, so that `cfo init` can propose tests. In
-- Customer.io the variants of one email are "actions" under one parent action.
-- Grain: one row per parent and variant (`arm`) that was sent.
-- $action_columns names the column of the action, and then that of its parent.
-- reads: events, meanings
select
    trim(attributes[($action_columns::varchar[])[2]]) as parent,
    trim(attributes[($action_columns::varchar[])[1]]) as arm,
    count(distinct consumer_id) as people
from events
join (from meanings where event in ('sent', 'delivered')) using (word_id)
where parent <> '' and arm <> ''
group by all;
