-- Grain: one row per person who had signed up, agreed to mail or been mailed by $at.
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
