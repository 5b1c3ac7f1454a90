-- Grain: one row, with the number of decisions before $date. Reads: decisions.
select count(*) from decisions where date < $date::date;
