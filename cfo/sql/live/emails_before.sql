-- Grain: one row per person in the drip, earlier date and email type, with the number of `sends`. The
-- caps under [live] go by these rows, and there are none unless $capped says that there is a cap.
-- An email that was decided counts even while its send is not yet in the log. Background mail, which
-- cfo does not choose, has a null action, and that of $date itself counts too.
-- reads: sends, open_paths, email_types, decisions, background_days
with logged as (
    select consumer_id, start_date + day - 1 as date, type, count(*)::integer as sends
    from sends
    join open_paths using (path)
    where $capped
    group by all
)

select consumer_id, $date::date - date as days_ago, name as action, sends
from logged
join email_types using (type)
union all
select consumer_id, $date::date - date, action, 1
from decisions
semi join open_paths using (consumer_id)
anti join logged using (consumer_id, date)
where action <> 'none' and date < $date::date and not withdrawn and $capped
union all
select consumer_id, $date::date - date, null, emails
from background_days
semi join open_paths using (consumer_id)
where date <= $date::date and $capped;
