-- What the campaign knows beyond the lab's days.
-- reads: events, meanings, orders, paths, subjects
-- makes: purchases, signup_attributes, first_attributes, background_days

-- Grain: one row per subject with a conversion. One after an unsubscribe counts here.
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

-- Grain: one row per path. As first seen: a table of users that is exported again may have been overwritten since.
create temp view signup_attributes as
select path, arg_min(attributes, (occurred_at, load_id, map_values(attributes))) as attributes
from events
join (from meanings where event = 'signup') using (word_id)
join paths using (consumer_id)
where attributes is not null and date <= start_date
group by path;

create temp view first_attributes as from signup_attributes;

-- Grain: one row per consumer and date with background mail, on any date and at any hour of it.
-- A mailer may log one email under two words, as sent and as delivered.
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
