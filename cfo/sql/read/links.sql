-- Lists the ids and addresses that appear together on a row, and so belong to one person. `is_billing` says
-- that `other` was only ever the address on a bill.
-- Grain: one row per load and pair of names.
-- reads: written_events
select
    load_id, consumer_id as one, alias as other, min(occurred_at) as first_at, max(occurred_at) as last_at,
    bool_and(is_billing) as is_billing
from written_events
where alias is not null and consumer_id is not null and problem is distinct from 'mangled_consumer'
group by load_id, consumer_id, alias;
