-- Grain: one row per subject and thing that they did before their day 1, with its sum over each of the
-- last $past_days and over all time. That date itself is left out, since a log's times may be rounded.
-- reads: subjects, person_purchases, activity, mapped
with facts (consumer_id, date, fact, amount) as (
    select consumer_id, date, 'spend', coalesce(worth_of(amount, currency, $currencies, $exchange_rates, $cap), $usual::double)
    from person_purchases
    where len($currencies::varchar[]) > 0
    union all
    select consumer_id, date, 'orders', 1 from person_purchases
    union all
    select distinct consumer_id, date, 'days ' || metric, 1 from activity
    union all
    select consumer_id, min(date), 'sign-up', 1 from mapped where event = 'signup' group by consumer_id
),

earlier as (
    select path, fact, start_date - date as days_ago, amount::decimal(28, 8) as amount
    from subjects
    join facts using (consumer_id)
    where date < start_date
)

select
    path, fact,
    sum(if(days_ago <= ($past_days::integer[])[1], amount, 0))::double as month,
    sum(if(days_ago <= ($past_days::integer[])[2], amount, 0))::double as quarter,
    sum(if(days_ago <= ($past_days::integer[])[3], amount, 0))::double as year,
    sum(amount)::double as ever
from earlier
group by all;
