-- Gathers the evidence for a file's decimal mark, from its first $most amounts. parsing/decimal_mark.py
-- weighs it.
-- $has_numbers says whether the format stores numbers as such, which have no thousands marks.
-- One row. `points` and `commas` count the amounts that show their decimal mark, and `doubtful` is an
-- example such as 19.990, whose point could be either kind of mark.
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
    -- Whether the amounts were formatted for people to read, so that such a point divides thousands. A database
    -- that pads every amount to three decimals would write neither a currency symbol nor a whole number.
    count(*) filter (where has_doubtful_point and trim(text) <> bare) > 0
        or not $has_numbers and count(*) filter (where regexp_full_match(bare, '[1-9]\d{0,2}')) > 0 as is_formatted
from judged;
