-- Marks the date's decisions that are not on its latest list, and counts them.
-- reads: known_decisions, listed_consumers
-- stored: decisions
update decisions
set withdrawn = not withdrawn
where date = $date::date and withdrawn = (
    rowid in (select id from known_decisions where date = $date::date and consumer_id in (from listed_consumers))
);

select count(*) from decisions where date = $date::date and withdrawn;
