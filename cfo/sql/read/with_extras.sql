-- Grain: that of parsed_rows, with the columns that the campaign keeps beside an event.
set variable decimal_mark = $decimal_mark;

create or replace temp view full_rows as
with numbered as (
    select
        * replace (trimmed(amount) as amount),
        if(amount is null, null, amount_of(bare_amount(amount), getvariable('decimal_mark'))) as number
    from parsed_rows
)

select
    * exclude (number) replace (
        if(number >= 0, number, null) as amount,
        if(number >= 0, coalesce(upper(trimmed(currency)), currency_of(amount)), null) as currency
    ),
    case when number < 0 then 'negative' when number is null and amount is not null then 'not_a_number' end
        as amount_problem
from numbered;
