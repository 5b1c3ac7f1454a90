-- Adds one part of the log, as it was known when $date began, to the tables of start.sql.
insert into known_spans
select $part, path, first_day, day, history, type, outcome from spans where $learning;

insert into known_paths
select $part, path, consumer_id, start_date, last_day, ending from paths where reason is null and $learning;

-- Grain: one row per consumer whose path is open on the date.
create or replace temp table open_now as
select * from paths where reason is null and ending is null and start_date + last_day - 1 = $date::date;

insert into open_paths
with spellings as (
    -- As the sign-up spells it: that is the user's own system.
    select consumer_id, arg_min(coalesce(spelling, consumer_id), (event <> 'signup', occurred_at, spelling)) as spelling
    from events
    join meanings using (load_id, name, label)
    semi join (select consumer_id from events where spelling is not null) using (consumer_id)
    where problem is null
    group by consumer_id
),

-- From every stored event, whatever its date: an unsubscribe is never too old or too new to obey.
stops as (
    select
        consumer_id,
        min(date) filter (where event <> 'bounce' and date >= start_date) as left_on,
        bool_or(event <> 'bounce') as has_left,
        bool_or(event = 'bounce') as has_bounced
    from events
    join (from meanings where event in ('convert', 'unsubscribe', 'bounce')) using (load_id, name, label)
    join open_now using (consumer_id)
    group by consumer_id
)

select
    consumer_id, coalesce(spelling, consumer_id), start_date, last_day, history,
    left_on, coalesce(has_left, false), coalesce(has_bounced, false)
from open_now
join spans on spans.path = open_now.path and spans.day = last_day
left join spellings using (consumer_id)
left join stops using (consumer_id);

insert into recent_sends
select consumer_id, start_date + day - 1 as date, type, count(*)
from sends
join open_now using (path)
where $capped
group by all;
