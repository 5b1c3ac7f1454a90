-- Grain: that of parsed_rows, with what is kept beside an event: a second name, and the order.
set variable minor_units = $minor_units;

create or replace temp view full_rows as
with numbered as (
    select
        * exclude (amount_number, quantity),
        if(getvariable('minor_units'), units_in(currency), 1) as units,
        amount_number * if(amount_number < 0, abs(quantity), quantity) / units as number
    from rows_with_numbers
)

select
    * exclude (number, refund_number, units) replace (
        nullif(folded(spelled(trimmed(alias))), consumer_id) as alias,
        spelled(given(trimmed(reference))) as reference,
        if(number >= 0, number, null) as amount,
        coalesce(
            abs(refund_number) / units,
            if(number < 0, -number, null)
        ) as refunded,
        if(number >= 0, currency, null) as currency
    ),
    case when number < 0 then 'negative' when number is null and amount is not null then 'not_a_number' end
        as amount_problem
from numbered;
