-- Grain of each: one row per person of a firm's own experiment, who counts from the row that first gives
-- them an arm. A response or an order cannot, since only some people have one.
-- reads: events, meanings
-- offers: first_arms, starts, members
create or replace temp table first_arms as
select consumer_id, unnest(arg_min({'arm': arm, 'date': date, 'occurred_at': occurred_at, 'event': event}, (occurred_at, load_id, arm)))
from (select *, nullif(trim(attributes[$arm_column::varchar]), '') as arm from events)
left join meanings using (word_id)
where arm is not null and problem is null and (len($arms::varchar[]) = 0 or arm in $arms::varchar[])
    and coalesce(event in ('signup', 'sent', 'delivered', 'background', 'aside', 'dropped', 'signal'), true)
    and date between $since::date and $until::date and occurred_at <= $now::timestamp
group by consumer_id;

create temp view starts as
select
    consumer_id, date as start_date, occurred_at as started_at, false as has_future,
    if(event is distinct from 'signup', occurred_at - interval 1 microsecond, null) as past_until
from first_arms;

create temp view members as select consumer_id, arm as "group", date as drawn_on from first_arms;
