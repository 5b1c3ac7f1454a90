-- Amounts are text until here: 1234.5, $1,234.50, 1.234,50 EUR, 1'234.50, (12.00).
create or replace temp macro currency_pattern() as '(?i)(?:us|ca|au|nz|[car])?\p{Sc}|\b[a-z]{3}\b|^[a-z]{3}|[a-z]{3}$|\b(?:kr|fr)\b\.?|zł|kč';

create or replace temp macro bare_amount(text) as
    regexp_replace(replace(regexp_replace(text, currency_pattern(), '', 'g'), '−', '-'), '[\s\pZ''’]', '', 'g');

-- What the text alone says about the decimal mark. 1,234 and 1.234 say nothing.
create or replace temp macro decimal_mark(bare) as
    case
        when regexp_full_match(bare, '\D*[1-9]\d{0,2}[.,]\d{3}\D*') then null
        when regexp_matches(bare, ',.*,') then '.'
        when regexp_matches(bare, '\..*\.') then ','
        else nullif(regexp_extract(bare, '([.,])[^.,]*$', 1), '')
    end;

create or replace temp macro plain_number(digits) as
    case
        when regexp_full_match(digits, '[+-]?(\d*|\d{1,3}(_\d{2,3})*_\d{3})(\.\d*)?(?i:e[+-]?\d\d?)?')
        then try_cast(replace(digits, '_', '') as double)
    end;

-- `usual` is the decimal mark of the rest of the file.
create or replace temp macro amount_of(bare, usual) as
    plain_number(translate(
        regexp_replace(bare, '^\((.*)\)$|^(.*)-$', '-\1\2'),
        ',.',
        if(coalesce(decimal_mark(bare), usual) = ',', '._', '_.')
    ));

create or replace temp macro currency_of(text) as
    case upper(regexp_extract(text, currency_pattern()))
        when '' then null
        when '$' then 'USD'
        when 'US$' then 'USD'
        when '€' then 'EUR'
        when '£' then 'GBP'
        else upper(regexp_extract(text, currency_pattern()))
    end;

-- Minor units to the major one, as Stripe counts them.
create or replace temp macro units_in(currency) as
    case
        when currency in ('BIF', 'CLP', 'DJF', 'GNF', 'JPY', 'KMF', 'KRW', 'MGA', 'PYG', 'RWF', 'VND', 'VUV', 'XAF', 'XOF', 'XPF') then 1
        when currency in ('BHD', 'JOD', 'KWD', 'OMR', 'TND') then 1000
        else 100
    end;
