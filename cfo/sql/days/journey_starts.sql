-- Starts each person's one path at their first entry into the journey. For a journey, journey_starts
-- takes the place of days/starts.sql, and has the same columns.
-- Grain of journey_people and journey_starts: one row per consumer in mapped.
-- Grain of open_entries: that of days/journey_entries.sql, from the date $journey_from on. If the log
-- has sign-ups, only the entries of people who had signed up are kept.
-- reads: mapped, journey_entries
-- makes: journey_people, open_entries, journey_starts
create temp view journey_people as
select consumer_id, min(date) filter (where event = 'signup') as signed_up_on, bool_or(is_future) as has_future
from mapped
group by consumer_id;

create temp view open_entries as
select journey_entries.*
from journey_entries
join journey_people using (consumer_id)
where start_date >= $journey_from::date and (signed_up_on <= start_date or not $has_signups);

create temp view journey_starts as
with firsts as (
    from open_entries qualify start_date = min(start_date) over (partition by consumer_id)
),

begun as (
    from firsts where start_date <= $last_date::date
)

select
    consumer_id, begun.start_date, begun.started_at, begun.past_until,
    -- A path that is due to start after the log's last date will appear as time passes.
    has_future or coalesce(firsts.start_date > $last_date::date, false) as has_future
from journey_people
left join firsts using (consumer_id)
left join begun using (consumer_id);
