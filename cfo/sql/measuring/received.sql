-- Counts the people of each arm of a firm's own test who were sent each label, which is the name of an email,
-- within their first $horizon days. evidence/checks.py looks there for mail that reached a holdout.
-- With $per_label there are no rows, since a test of one email sends it to every arm.
-- Grain: one row per test, arm and label.
-- reads: arm_subjects, mail_rows
select test, arm, mail_rows.label, count(distinct path) as people
from arm_subjects
join mail_rows using (consumer_id)
where not $per_label and event = 'sent' and date - start_date between 0 and $horizon - 1 and (occurred_at <= past_until) is not true
group by all;
