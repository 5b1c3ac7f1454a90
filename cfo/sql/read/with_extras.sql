-- Grain: that of parsed_rows, with what is kept beside an event: a second name, and the order.
set variable decimal_mark = $decimal_mark;
set variable minor_units = $minor_units;

create or replace temp view full_rows as
with numbered as (
    select
        * replace (given(trimmed(amount)) as amount, upper(given(trimmed(currency))) as currency),
        if(getvariable('minor_units'), units_in(upper(currency)), 1) as units,
        if(amount is null, null, amount_of(bare_amount(amount), getvariable('decimal_mark'))) / units as number
    from parsed_rows
)

select
    * exclude (number, units) replace (
        nullif(folded(spelled(trimmed(alias))), consumer_id) as alias,
        spelled(given(trimmed(reference))) as reference,
        if(number >= 0, number, null) as amount,
        coalesce(
            abs(if(refunded is null, null, amount_of(bare_amount(refunded), getvariable('decimal_mark')))) / units,
            if(number < 0, -number, null)
        ) as refunded,
        if(number >= 0, coalesce(currency, currency_of(amount)), null) as currency
    ),
    case when number < 0 then 'negative' when number is null and amount is not null then 'not_a_number' end
        as amount_problem
from numbered;
