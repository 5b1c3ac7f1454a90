-- One row: the highest number of a stored set of propensities, which the column `menu` holds, or 0.
-- stored: decisions
select coalesce(max(menu), 0) from decisions;
