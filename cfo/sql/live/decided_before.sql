-- Grain: one row, with the number of decisions before $date.
-- stored: decisions
select count(*) from decisions where date < $date::date;
