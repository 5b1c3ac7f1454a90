-- One row: the number of the latest stored set of chances.
-- stored: decisions
select coalesce(max(menu), 0) from decisions;
