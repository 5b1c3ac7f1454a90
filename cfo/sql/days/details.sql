-- Makes the views that the campaign needs beyond the lab's days: the amounts of conversions, people's
-- attributes, and background mail (marketing mail that cfo does not choose).
-- reads: events, meanings, orders, paths, subjects
-- makes: purchases, signup_attributes, first_attributes, background_days

-- `subjects` has the paths whose amounts are wanted (days/subjects.sql).
-- Grain: one row per subject with a conversion within the horizon, even one after an unsubscribe. Of
-- several orders at the instant of conversion, the largest gives the amount.
create temp view purchases as
with amounts as (
    select
        path,
        arg_min({'amount': amount, 'currency': currency, 'problem': problem}, (amount is null, -amount, key)) as first
    from orders
    join subjects using (consumer_id)
    where placed_at = converted_at and is_purchase
    group by path
)

select path, first.amount, first.currency, first.problem
from subjects
left join amounts using (path)
where convert_day <= $horizon;

-- Grain: one row per path, with the attributes as they were first seen. A table of users that is
-- exported again may have been overwritten since the sign-up.
create temp view signup_attributes as
select path, arg_min(attributes, (occurred_at, load_id, map_values(attributes))) as attributes
from events
join (from meanings where event = 'signup') using (word_id)
join paths using (consumer_id)
where attributes is not null and date <= start_date
group by path;

-- A journey puts days/journey_attributes.sql in the place of this view.
create temp view first_attributes as from signup_attributes;

-- Grain: one row per consumer and date with background mail, whether or not the date is in their path. A
-- mailer may log one email under two names, as sent and as delivered, so the commoner name counts.
create temp view background_days as
with by_word as (
    select consumer_id, date, label, count(distinct occurred_at) as emails
    from events
    join (from meanings where event = 'background') using (word_id)
    where problem is null
    group by consumer_id, date, label, name
)

select consumer_id, date, sum(emails)::integer as emails
from (select consumer_id, date, max(emails) as emails from by_word group by consumer_id, date, label)
group by consumer_id, date;
