-- One row: what a file's first $most amounts say about its decimal mark.
-- $has_numbers: whether the format stores numbers as such, which have no thousands marks.
-- reads: amount_cells
with texts as materialized (
    select coalesce(amount, refunded) as text, given(currency) as named
    from amount_cells
    where text is not null
    limit $most
),

symbols as (
    select text, bare_amount(plain) as bare, symbol_of(plain, western(named)) as symbol
    from (select *, western(trim(text)) as plain from texts)
),

amounts as (
    select *, currency_code(symbol) as currency from symbols
),

judged as (
    select
        *,
        decimal_mark(bare) as mark,
        is_ambiguous(bare) and contains(bare, '.') and decimals_in(currency) = 2 as has_doubtful_point
    from amounts
    where regexp_full_match(bare, '[\d.,()+-]+')
)

select
    count(*) filter (where mark = '.') as points,
    count(*) filter (where mark = ',') as commas,
    count(*) filter (where regexp_matches(bare, '(^0|\d{4})[.,]\d{3}$')) > 0 as has_three_decimals,
    min(text) filter (where has_doubtful_point) as doubtful,
    -- A database that pads every amount to three decimals writes neither a symbol nor a whole number.
    count(*) filter (where has_doubtful_point and trim(text) <> bare) > 0
        or not $has_numbers and count(*) filter (where regexp_full_match(bare, '[1-9]\d{0,2}')) > 0 as is_for_people
from judged;
