-- Sets aside the decisions of format 4, which had no key and no test.
-- Grain: one row per date and algo, in the order in which they decided.
-- stored: decisions, earlier_decisions
alter table decisions rename to earlier_decisions;

select date, algo from earlier_decisions group by all order by date, min(rowid);
