-- Measures how long after each candidate trigger a flow's emails go, so that `cfo init` can tell which
-- event starts the flow. Only sends from the date $since on are counted.
-- Grain: one row per label in flow_words, trigger in trigger_words, and number of whole days from the
-- person's latest such trigger to the send. The days are null for a send that followed none.
-- reads: events, flow_words, trigger_words
with sends as (
    select consumer_id, occurred_at, flow_words.label
    from events
    join flow_words using (word_id)
    where problem is null and date >= $since::date
),

triggers as (
    select consumer_id, occurred_at, trigger from events join trigger_words using (word_id) where problem is null
)

select label, send.trigger, epoch(send.occurred_at - triggers.occurred_at)::bigint // 86400 as days, count(*) as sends
from (from sends cross join (select distinct trigger from trigger_words)) as send
asof left join triggers
    on triggers.consumer_id = send.consumer_id and triggers.trigger = send.trigger and triggers.occurred_at <= send.occurred_at
group by all;
