-- As with_numbers.sql, for a table that has no amounts: the rules for them take long to plan.
create or replace temp view rows_with_numbers as
select *, null::double as amount_number, null::double as refund_number from parsed_rows;
