-- Grain: one row per test, arm and label, with the people who were sent it within the horizon.
-- A test of one label has its mail in every arm.
-- reads: arm_subjects, mail_rows
select test, arm, mail_rows.label, count(distinct path) as people
from arm_subjects
join mail_rows using (consumer_id)
where not $per_label and event = 'sent' and date - start_date between 0 and $horizon - 1 and (occurred_at <= past_until) is not true
group by all;
