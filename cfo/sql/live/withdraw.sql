-- Marks the decisions of $date as withdrawn unless their person is in `listed_consumers`, the date's
-- latest send list. It also restores those who are back on that list. Returns how many are withdrawn.
-- reads: known_decisions, listed_consumers
-- stored: decisions

-- A row whose `withdrawn` equals "is on the list" has the wrong value, and only such rows are written.
update decisions
set withdrawn = not withdrawn
where date = $date::date and withdrawn = (
    rowid in (select id from known_decisions where date = $date::date and consumer_id in (from listed_consumers))
);

select count(*) from decisions where date = $date::date and withdrawn;
