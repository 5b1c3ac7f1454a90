-- One row: what decided on the latest date.
-- stored: decisions
select max(algo) from decisions where date = (select max(date) from decisions);
