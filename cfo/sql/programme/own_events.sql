-- Grain: one row per order, and per person, kind and instant of all else that they did themselves.
-- The label of an unsubscribe is that of its row, if some email has it.
-- reads: person_purchases, activity, mapped, events, labelled_words
with labelled as (
    select consumer_id, occurred_at, min(labelled_words.label) as label from events join labelled_words using (word_id) group by all
)

select
    consumer_id, occurred_at, date, 'order' as kind,
    coalesce(worth_of(amount, currency, $currencies, $exchange_rates, $cap), $usual::double) as amount
from person_purchases
where not is_future
union all by name
select distinct consumer_id, occurred_at, date, 'metric ' || metric as kind from activity where metric <> 'opened'
union all by name
select consumer_id, occurred_at, date, event::varchar as kind, min(label) as label, min(message) as message
from mapped
left join labelled using (consumer_id, occurred_at)
where event in ('signup', 'unsubscribe') and not is_future
group by consumer_id, occurred_at, date, event;
