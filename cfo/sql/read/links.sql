-- Grain: one row per pair of names that share a row of a load.
-- reads: written_events
select
    load_id, consumer_id as one, alias as other, min(occurred_at) as first_at, max(occurred_at) as last_at,
    bool_and(is_billing) as is_billing
from written_events
where alias is not null and consumer_id is not null and problem is distinct from 'mangled_consumer'
group by load_id, consumer_id, alias;
