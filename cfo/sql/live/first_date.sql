-- One row: the date of the first decision, or null.
-- stored: decisions
select min(date) from decisions;
