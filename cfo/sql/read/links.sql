-- Grain: one row per pair of names that share a row of a load. Reads: events.
select
    load_id, consumer_id as one, alias as other, min(occurred_at) as first_at, max(occurred_at) as last_at,
    $is_billing or bool_and(contains(name, chr(30) || 'billing address')) as is_billing
from events
where alias is not null and consumer_id is not null and problem is distinct from 'mangled_consumer'
group by load_id, consumer_id, alias;
