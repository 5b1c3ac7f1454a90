-- Grain: rows that add up to one per label, with its emails from $recent on.
-- reads: marketing_sends
select label, count(*) as emails from marketing_sends where date >= $recent::date group by label;
