-- These macros parse money from text such as 1234.5, $1,234.50, 1.234,50 EUR, Rs. 1,23,456/-, 1'234.–, １２００円
-- or (12.00). `numbers_in` and `money`, near the end, are the entry points. An amount goes through these steps:
-- `western` (ASCII digits), `bare_amount` (no currency), `digits_of` (one kind of mark) and `number_of`.
-- `invoke(lambda x: ..., value)` gives a value a name. ids.sql says why that is needed.

-- Matches a currency's symbol, code or name. Any other word is left in an amount, so that 1.2k or 5万円 is read
-- as no number rather than as a wrong one.
create temp macro currency_pattern() as
    '(?i)(?:[a-z]{2}|[acnrsu])[$¥£]|\p{Sc}|euros?|dollars?|pesos?|reais|rupees?|kroner|kronor|[a-z]{3}\.?|s/\.?|kč|zł'
    || '|(?:kr|fr|rs|rp|rm|ft|tl|kc|zl|bs|gs|kd|bd|sr|dh|tk|kn|km)\.?|[rq]|円|元|圓|원|đ|บาท|(?:руб|грн|лв|дин|р)\.?|ر\.س\.?|د\.[إك]\.?|ש"ח';

-- Whether an amount is like 1234.50, which a cast reads correctly. The other macros take a shortcut for
-- those.
create temp macro is_plain(text) as regexp_full_match(text, '-?\d+(\.\d\d?)?');

-- Replaces the digits of other scripts, and full-width signs and letters, with the usual ones. A text with
-- nothing but ASCII and the commonest symbols is passed over.
create temp macro western(cell) as invoke(lambda text:
    if(not regexp_matches(text, '[^ -¿€₹]'), text, translate(
        text,
        '０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹०१२३४५६७८९০১২৩৪৫৬৭৮৯๐๑๒๓๔๕๖๗๘๙，．٬٫（）－−–—＄￥￡￦'
            || 'ＡＢＣＤＥＦＧＨＩＪＫＬＭＮＯＰＱＲＳＴＵＶＷＸＹＺ',
        repeat('0123456789', 6) || ',.,.()----$¥£₩ABCDEFGHIJKLMNOPQRSTUVWXYZ'
    )), cell);

-- Removes the currency, spaces and apostrophes from an amount. A closing ,- or .- or /- means "and no
-- cents" and is no minus sign, so it goes too. A word for millions or thousands, such as Mio, is not taken
-- for a currency. "$1,234.50" becomes "1,234.50", and "(EUR 12,00)" becomes "(12,00)".
create temp macro bare_amount(text) as
    if(is_plain(text) or regexp_matches(text, '(?i)mi[lo]|ml[nd]|mrd|lac|tsd|tys'), text, regexp_replace(
        regexp_replace(
            text,
            '^([ (+-]*)(?:[A-Z]{3} ?\p{Sc}|' || currency_pattern() || ')|(?:' || currency_pattern() || ')([ )-]*)(?:[A-Z]{3})?$',
            '\1\2', 'g'
        ),
        '[\s\pZ\x{200e}\x{200f}''’]|[.,/:]-+[\s\pZ]*$|/=$', '', 'g'
    ));

-- Whether the mark could divide thousands or decimals, as in 1,234 and 1.234.
create temp macro is_ambiguous(bare) as regexp_full_match(bare, '[(+-]*[1-9]\d{0,2}[.,]\d{3}[)-]*');

-- The decimal mark that a bare amount shows by itself, or null if it shows none.
create temp macro decimal_mark(bare) as
    case
        when is_ambiguous(bare) then null
        when regexp_matches(bare, ',.*,') then '.'
        when regexp_matches(bare, '\..*\.') then ','
        else nullif(regexp_extract(bare, '([.,])[^.,]*$', 1), '')
    end;

-- Rewrites a bare amount with a point for decimals and _ for thousands. `usual` is the decimal mark to
-- assume if the amount is ambiguous.
create temp macro digits_of(bare, usual) as
    case
        when is_plain(bare) then bare
        when coalesce(decimal_mark(bare), usual) = ',' then replace(replace(bare, '.', '_'), ',', '.')
        else replace(bare, ',', '_')
    end;

-- The number in a result of `digits_of`, or null if its thousands are not grouped properly. Brackets or a
-- closing minus make it negative. It reads 1_234.5, India's 1_23_456, 1.2e3, (12.00) and 12.00-, but not 12_34.
create temp macro number_of(digits) as
    case
        when is_plain(digits) then digits::double
        when regexp_full_match(digits, '[+-]?(\d*|\d{1,3}(_\d{2,3})*_\d{3})(\.\d*)?(?i:e[+-]?\d\d?)?')
            then try_cast(replace(digits, '_', '') as double)
        when regexp_full_match(digits, '\(?(\d*|\d{1,3}(_\d{2,3})*_\d{3})(\.\d*)?[)-]')
            then -try_cast(regexp_replace(digits, '[_()-]', '', 'g') as double)
    end;

-- The ISO code of a currency's symbol. A symbol that several countries share, such as $, ¥, kr or Rs, stays
-- as it is.
create temp macro currency_code(symbol) as
    nullif(coalesce(map {
        'US$': 'USD', 'U$': 'USD', 'CA$': 'CAD', 'C$': 'CAD', 'A$': 'AUD', 'AU$': 'AUD', 'NZ$': 'NZD', 'R$': 'BRL',
        'REAIS': 'BRL', 'MX$': 'MXN', 'HK$': 'HKD', 'S$': 'SGD', 'NT$': 'TWD', 'DOLLAR': '$', 'DOLLARS': '$',
        '€': 'EUR', 'EURO': 'EUR', 'EUROS': 'EUR', '£': 'GBP', '₹': 'INR', '₨': 'RS', 'RP': 'IDR', 'RM': 'MYR',
        '円': 'JPY', 'JP¥': 'JPY', 'CN¥': 'CNY', '元': 'CNY', 'RMB': 'CNY', '₩': 'KRW', '원': 'KRW', '₫': 'VND', 'Đ': 'VND',
        '฿': 'THB', 'บาท': 'THB', '₱': 'PHP', 'ZŁ': 'PLN', 'ZL': 'PLN', 'KČ': 'CZK', 'KC': 'CZK', 'FT': 'HUF', 'LEI': 'RON',
        '₺': 'TRY', 'TL': 'TRY', '₽': 'RUB', 'РУБ': 'RUB', '₴': 'UAH', 'ГРН': 'UAH', 'ЛВ': 'BGN', '₪': 'ILS', '₦': 'NGN',
        'FR': 'CHF', 'SFR': 'CHF', 'R': 'ZAR', 'S/': 'PEN', '₲': 'PYG', 'GS': 'PYG', 'KD': 'KWD', 'د.ك': 'KWD', 'BD': 'BHD'
    }[symbol], symbol), '');

-- An amount's currency, in upper case: `named`, from the currency column, or else a code or a symbol in its
-- text.
create temp macro symbol_of(text, named) as
    rtrim(upper(case
        when named is not null then named
        when is_plain(text) then null
        when regexp_matches(text, '[A-Z]{3}') then regexp_extract(text, '[A-Z]{3}')
        else regexp_extract(text, currency_pattern())
    end), '.');

-- How many minor units, such as cents, make one unit of the currency, as Stripe counts them.
create temp macro units_in(currency) as
    case
        when currency in ('BIF', 'CLP', 'DJF', 'GNF', 'JPY', 'KMF', 'KRW', 'MGA', 'PYG', 'RWF', 'VND', 'VUV', 'XAF', 'XOF', 'XPF') then 1
        when currency in ('BHD', 'JOD', 'KWD', 'OMR', 'TND') then 1000
        else 100
    end;

-- How many decimals prices in this currency have in practice.
create temp macro decimals_in(currency) as
    if(currency in ('IDR', 'COP', 'ISK', 'HUF', 'UGX'), 0, round(log10(units_in(currency))));

-- The decimal mark to assume for an ambiguous amount. `usual` is the file's mark. Unless that `is_firm`, a
-- currency with no decimals, or with three, overrules it.
create temp macro mark_for(bare, currency, decimals, usual, is_firm) as
    case
        when is_firm or decimals = 2 then usual
        when decimals = 0 then if(contains(bare, '.'), ',', '.')
        when contains(bare, '.') then '.'
        else if(currency = 'TND', ',', usual)
    end;

-- The code of an amount's currency. `named` is the row's currency column.
create temp macro currency_of(text, named) as invoke(lambda symbol: currency_code(symbol), symbol_of(text, named));

-- The decimal mark to assume for an amount in this currency.
create temp macro mark_in_currency(bare, currency, usual_mark, is_firm) as
    invoke(lambda decimals: mark_for(bare, currency, decimals, usual_mark, is_firm), decimals_in(currency));

-- The number in each of a list of bare amounts.
create temp macro numbers_of(bare_amounts, assumed_mark) as
    invoke(lambda mark: [number_of(digits) for digits in [digits_of(bare, mark) for bare in bare_amounts]], assumed_mark);

-- The result of `numbers_in`, from a row's bare amount and bare refund.
create temp macro numbers_in_bare(bare_paid, bare_back, currency, has_amount, usual_mark, is_firm) as invoke(
    lambda numbers: {'paid': numbers[1], 'back': numbers[2], 'currency': currency, 'is_given': has_amount},
    numbers_of([bare_paid, bare_back], mark_in_currency(coalesce(bare_paid, bare_back), currency, usual_mark, is_firm))
);

-- The result of `numbers_in`, from texts that are trimmed and have ASCII digits.
create temp macro numbers_in_texts(paid, back, named, usual_mark, is_firm) as invoke(
    lambda bare_paid, bare_back, currency: numbers_in_bare(bare_paid, bare_back, currency, paid is not null, usual_mark, is_firm),
    bare_amount(paid), bare_amount(back), currency_of(paid, named)
);

-- Parses a row's cells into a struct. `paid` is the amount, `back` the refund and `currency` a code. `is_given`
-- says that the amount's cell had a value, whether or not that was a number.
create temp macro numbers_in(amount_cell, refund_cell, currency_cell, usual_mark, is_firm) as invoke(
    lambda paid, back, named: numbers_in_texts(paid, back, named, usual_mark, is_firm),
    western(given(trimmed(amount_cell))), western(trimmed(refund_cell)), western(given(trimmed(currency_cell)))
);

-- The same struct as `numbers_in`, for a file in which every amount `is_plain`.
create temp macro plain_numbers(paid, back, named) as {
    'paid': paid::double, 'back': back::double, 'is_given': paid is not null,
    'currency': invoke(lambda symbol: currency_code(symbol), rtrim(upper(western(given(trimmed(named)))), '.'))
};

-- The number of items in a cell, or 1 if it gives none.
create temp macro quantity_in(cell) as coalesce(try_cast(replace(trim(cell), ',', '.') as double), 1);

-- The result of `money`, for amounts that are to be divided by `units`. A negative total is a refund, and stays
-- negative if both the price and the quantity are.
create temp macro money_columns(parsed, items, units) as invoke(
    lambda total: {
        'amount': if(total >= 0, total, null),
        'refunded': coalesce(abs(parsed['back']) / units, if(total < 0, -total, null)),
        'currency': if(total >= 0, parsed['currency'], null),
        'amount_problem': case when total < 0 then 'negative' when total is null and parsed['is_given'] then 'not_a_number' end
    },
    parsed['paid'] * if(parsed['paid'] < 0, abs(items), items) / units
);

-- The result of `money`, with minor units such as cents converted if the file has those.
create temp macro money_in_major_units(parsed, items, has_minor_units) as
    invoke(lambda units: money_columns(parsed, items, units), if(has_minor_units, units_in(parsed['currency']), 1));

-- The four columns of a stored event that are about money, from a result of `numbers_in` and the quantity's cell.
create temp macro money(numbers, quantity, has_minor_units) as
    invoke(lambda parsed, items: money_in_major_units(parsed, items, has_minor_units), numbers, quantity_in(quantity));

-- An amount converted to the reward's unit, up to the cap. `rates` has the rate of each of `currencies`.
-- The result is null if the amount or its rate is not known.
create temp macro worth_of(amount, currency, currencies, rates, cap) as invoke(
    lambda worth: if(worth > cap::double, cap::double, worth),
    amount * (rates::double[])[list_position(currencies::varchar[], coalesce(currency, ''))]
);
