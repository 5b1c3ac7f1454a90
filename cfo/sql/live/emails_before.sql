-- Grain: one row per open consumer, earlier date and type.
-- An email that was decided counts toward the caps even while its send is not yet in the log.
select consumer_id, $date::date - date as days_ago, name as action, sends
from recent_sends
join email_types using (type)
union all
select consumer_id, $date::date - date, action, 1
from decisions
semi join open_paths using (consumer_id)
anti join recent_sends using (consumer_id, date)
where action <> 'none' and date < $date::date and not withdrawn and $capped;
