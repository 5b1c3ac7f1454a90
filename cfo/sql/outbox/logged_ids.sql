-- Grain: one row per email that the log shows up to $run_at under an id that cfo made, among the people
-- in the drip. If the outbox lacks one of them, the workspace has been lost or is out of date.
-- reads: events, meanings, open_paths
select message_id as id, min(occurred_at) as sent_at
from events
semi join (from meanings where event in ('sent', 'delivered')) as sending using (word_id)
semi join open_paths using (consumer_id)
where is_email_id(message_id) and occurred_at <= $run_at::timestamp
group by message_id;
