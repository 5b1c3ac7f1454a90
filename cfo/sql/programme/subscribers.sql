-- Lists the people who had joined the list by the time $at, by signing up, agreeing to mail or being mailed.
-- `spelling` is their id as the mailer is likely to know it. That is how their sign-up spells it or, if they
-- have no sign-up, how their other rows do. A row's spelling is null where it is just the id.
-- Grain: one row per person.
-- reads: events, joining_words
select
    consumer_id,
    coalesce(min(spelling) filter (where is_signup), if(bool_or(is_signup), null, min(spelling)), consumer_id) as spelling,
    min(occurred_at) as joined_at
from events
join joining_words using (word_id)
where problem is null and consumer_id is not null and coalesce(occurred_at <= $at::timestamp, true)
group by consumer_id
order by consumer_id;
