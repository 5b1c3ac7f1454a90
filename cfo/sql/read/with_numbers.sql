-- Grain: that of parsed_rows, with the amount and the refund as numbers, and the currency as a code.
-- Each step has its own select, since a macro repeats its arguments.
set variable decimal_mark = $decimal_mark;
set variable mark_is_firm = $mark_is_firm;

create or replace temp view rows_with_numbers as
with trimmed_texts as (
    select * replace (trimmed(amount) as amount, trimmed(refunded) as refunded, trimmed(currency) as currency)
    from parsed_rows
),

texts as (
    select * replace (western(given(amount)) as amount, western(refunded) as refunded, western(given(currency)) as currency)
    from trimmed_texts
),

bare as (
    select * replace (
        bare_amount(amount) as amount, bare_amount(refunded) as refunded, symbol_of(amount, currency) as currency
    )
    from texts
),

coded as (
    select * replace (if(currency is null, null, currency_code(currency)) as currency) from bare
),

marked as (
    select
        *,
        mark_for(coalesce(amount, refunded), currency, decimals, getvariable('decimal_mark'), getvariable('mark_is_firm')) as mark
    from (select *, decimals_in(currency) as decimals from coded)
),

digits as (
    select *, digits_of(amount, mark) as amount_digits, digits_of(refunded, mark) as refund_digits from marked
)

select
    * exclude (mark, decimals, amount_digits, refund_digits),
    number_of(amount_digits) as amount_number,
    number_of(refund_digits) as refund_number
from digits;
