-- Sets aside the decisions of a workspace of format 4, which had no key and belonged to no test.
-- store/fill_ledger.sql then moves them into the new tables.
-- Grain of the result: one row per date and algo, in the order in which they decided.
-- stored: decisions, earlier_decisions
alter table decisions rename to earlier_decisions;

select date, algo from earlier_decisions group by all order by date, min(rowid);
