-- Lists what people did themselves, as opposed to the mail that they were sent. The `kind` is 'order',
-- 'signup', 'unsubscribe', or 'metric ' and then 'clicked' or the name of a signal.
-- $currencies, $exchange_rates and $cap give an order's worth, and one with no amount is worth $usual.
-- Grain: one row per order, and one per person, kind and instant of the others.
-- reads: person_purchases, activity, mapped, events, labelled_words
with
-- An unsubscribe keeps the label on its row, if some email has that label.
unsubscribe_labels as (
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
left join unsubscribe_labels using (consumer_id, occurred_at)
where event in ('signup', 'unsubscribe') and not is_future
group by consumer_id, occurred_at, date, event;
