-- Finds the labels under which the mailer reports cfo's own emails, by matching the log with the
-- outbox.
-- Grain: one row per label and email type, with the share of the label's sends since $since that were
-- the first to follow a call for that type within a day. The type is null for sends that followed no
-- call.
-- reads: stored_events, send_words, linked_names
-- stored: outbox
with logged as (
    select coalesce(person, consumer_id) as consumer_id, label, min(occurred_at) as sent_at
    from stored_events
    semi join send_words using (word_id)
    left join linked_names on linked_names.name = consumer_id
    where problem is null and occurred_at >= $since::timestamp - interval 5 minutes
    group by coalesce(person, consumer_id), label, date
),

handed as (
    -- The outbox has the time of the answer, and a mailer may send before it answers.
    select coalesce(person, consumer_id) as consumer_id, action, "at" - interval 5 minutes as called_at
    from outbox
    left join linked_names on name = consumer_id
    where state in ('accepted', 'unknown') and "at" >= $since::timestamp
),

-- This is the first send after each call. If two came at one instant, neither is known to be cfo's.
followed as (
    select consumer_id, label, sent_at, action, called_at
    from handed
    join logged using (consumer_id)
    where sent_at between called_at and called_at + interval 1 day
    qualify count(*) over (partition by consumer_id, called_at order by sent_at) = 1
),

-- Each send gets the type of the latest call that it followed, or null.
matched as (
    select label, arg_max(action, (called_at, action)) filter (where action is not null) as action
    from logged
    left join followed using (consumer_id, label, sent_at)
    group by consumer_id, label, sent_at
)

select label, action, count(*) / sum(count(*)) over (partition by label) as share
from matched
group by label, action;
