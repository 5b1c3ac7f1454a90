-- Adds up what each subject did before their day 1. These are the covariates of the regression adjustment.
-- A subject is a person of the test, counted from their day 1, and `path` is their number.
-- That day itself is left out, since a log's times may be rounded down to the date.
--   $past_days    the lengths in days of the month, the quarter and the year
--   $currencies, $exchange_rates, $cap and $usual give an order's worth. With no currencies there is no spend.
-- Grain: one row per subject and covariate.
-- reads: subjects, person_purchases, activity, mapped
with
-- Each row adds an amount to one covariate. Opens, clicks and signals count once on each date.
actions (consumer_id, date, covariate, amount) as (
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

-- The amounts become decimals, whose sum does not depend on their order.
earlier as (
    select path, covariate, start_date - date as days_ago, amount::decimal(28, 8) as amount
    from subjects
    join actions using (consumer_id)
    where date < start_date
)

select
    path, covariate,
    sum(if(days_ago <= ($past_days::integer[])[1], amount, 0))::double as month,
    sum(if(days_ago <= ($past_days::integer[])[2], amount, 0))::double as quarter,
    sum(if(days_ago <= ($past_days::integer[])[3], amount, 0))::double as year,
    sum(amount)::double as ever
from earlier
group by all;
