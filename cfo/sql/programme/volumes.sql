-- Counts the emails of each label, which is the name of an email, from the date $recent on.
-- Grain: one row per label in this part of the log. The caller adds up the parts.
-- reads: marketing_sends
select label, count(*) as emails from marketing_sends where date >= $recent::date group by label;
