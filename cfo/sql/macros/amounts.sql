-- Amounts are text until here: 1234.5, $1,234.50, 1.234,50 EUR, Rs. 1,23,456/-, 1'234.–, １２００円, (12.00).
-- A word that is no known currency stays, so that 1.2k or 5万円 is not a number rather than a wrong one.
create temp macro currency_pattern() as
    '(?i)(?:[a-z]{2}|[acnrsu])[$¥£]|\p{Sc}|euros?|dollars?|pesos?|reais|rupees?|kroner|kronor|[a-z]{3}\.?|s/\.?|kč|zł'
    || '|(?:kr|fr|rs|rp|rm|ft|tl|kc|zl|bs|gs|kd|bd|sr|dh|tk|kn|km)\.?|[rq]|円|元|圓|원|đ|บาท|(?:руб|грн|лв|дин|р)\.?|ر\.س\.?|د\.[إك]\.?|ש"ח';

create temp macro is_plain(text) as regexp_full_match(text, '-?\d+(\.\d\d?)?');

create temp macro western(cell) as invoke(lambda text:
    if(not regexp_matches(text, '[^ -¿€₹]'), text, translate(
        text,
        '０１２３４５６７８９٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹०१२३४५६७८९০১২৩৪৫৬৭৮৯๐๑๒๓๔๕๖๗๘๙，．٬٫（）－−–—＄￥￡￦'
            || 'ＡＢＣＤＥＦＧＨＩＪＫＬＭＮＯＰＱＲＳＴＵＶＷＸＹＺ',
        repeat('0123456789', 6) || ',.,.()----$¥£₩ABCDEFGHIJKLMNOPQRSTUVWXYZ'
    )), cell);

-- A closing ,- or .- or /- says "and no cents". It is no minus sign.
create temp macro bare_amount(text) as
    if(is_plain(text) or regexp_matches(text, '(?i)mi[lo]|ml[nd]|mrd|lac|tsd|tys'), text, regexp_replace(
        regexp_replace(
            text,
            '^([ (+-]*)(?:[A-Z]{3} ?\p{Sc}|' || currency_pattern() || ')|(?:' || currency_pattern() || ')([ )-]*)(?:[A-Z]{3})?$',
            '\1\2', 'g'
        ),
        '[\s\pZ\x{200e}\x{200f}''’]|[.,/:]-+[\s\pZ]*$|/=$', '', 'g'
    ));

-- 1,234 and 1.234 may be either a thousand and more, or little over one.
create temp macro is_ambiguous(bare) as regexp_full_match(bare, '[(+-]*[1-9]\d{0,2}[.,]\d{3}[)-]*');

-- What the text alone says about the decimal mark.
create temp macro decimal_mark(bare) as
    case
        when is_ambiguous(bare) then null
        when regexp_matches(bare, ',.*,') then '.'
        when regexp_matches(bare, '\..*\.') then ','
        else nullif(regexp_extract(bare, '([.,])[^.,]*$', 1), '')
    end;

-- `usual` is the decimal mark of an ambiguous amount.
create temp macro digits_of(bare, usual) as
    case
        when is_plain(bare) then bare
        when coalesce(decimal_mark(bare), usual) = ',' then replace(replace(bare, '.', '_'), ',', '.')
        else replace(bare, ',', '_')
    end;

create temp macro number_of(digits) as
    case
        when is_plain(digits) then digits::double
        when regexp_full_match(digits, '[+-]?(\d*|\d{1,3}(_\d{2,3})*_\d{3})(\.\d*)?(?i:e[+-]?\d\d?)?')
            then try_cast(replace(digits, '_', '') as double)
        when regexp_full_match(digits, '\(?(\d*|\d{1,3}(_\d{2,3})*_\d{3})(\.\d*)?[)-]')
            then -try_cast(regexp_replace(digits, '[_()-]', '', 'g') as double)
    end;

-- A symbol that several countries share, as $, ¥, kr and Rs are, stays as it is.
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

-- That of the currency column, else a code in the text, else its symbol.
create temp macro symbol_of(text, named) as
    rtrim(upper(case
        when named is not null then named
        when is_plain(text) then null
        when regexp_matches(text, '[A-Z]{3}') then regexp_extract(text, '[A-Z]{3}')
        else regexp_extract(text, currency_pattern())
    end), '.');

-- Minor units to the major one, as Stripe counts them.
create temp macro units_in(currency) as
    case
        when currency in ('BIF', 'CLP', 'DJF', 'GNF', 'JPY', 'KMF', 'KRW', 'MGA', 'PYG', 'RWF', 'VND', 'VUV', 'XAF', 'XOF', 'XPF') then 1
        when currency in ('BHD', 'JOD', 'KWD', 'OMR', 'TND') then 1000
        else 100
    end;

-- The decimals that prices have in practice.
create temp macro decimals_in(currency) as
    if(currency in ('IDR', 'COP', 'ISK', 'HUF', 'UGX'), 0, round(log10(units_in(currency))));

-- `usual` is the file's decimal mark. Unless that `is_firm`, a currency with no decimals, or with three, overrules it.
create temp macro mark_for(bare, currency, decimals, usual, is_firm) as
    case
        when is_firm or decimals = 2 then usual
        when decimals = 0 then if(contains(bare, '.'), ',', '.')
        when contains(bare, '.') then '.'
        else if(currency = 'TND', ',', usual)
    end;

-- The numbers in a row's amount and refund, and the code of its currency.
create temp macro numbers_in(amount_cell, refund_cell, currency_cell, usual_mark, is_firm) as invoke(
    lambda paid, back, named: invoke(
        lambda bare_paid, bare_back, currency: invoke(
            lambda numbers: {'paid': numbers[1], 'back': numbers[2], 'currency': currency, 'is_given': paid is not null},
            invoke(
                lambda mark: [number_of(digits) for digits in [digits_of(bare, mark) for bare in [bare_paid, bare_back]]],
                invoke(lambda decimals: mark_for(coalesce(bare_paid, bare_back), currency, decimals, usual_mark, is_firm), decimals_in(currency))
            )
        ),
        bare_amount(paid), bare_amount(back), invoke(lambda symbol: currency_code(symbol), symbol_of(paid, named))
    ),
    western(given(trimmed(amount_cell))), western(trimmed(refund_cell)), western(given(trimmed(currency_cell)))
);

-- The same, where every amount `is_plain`.
create temp macro plain_numbers(paid, back, named) as {
    'paid': paid::double, 'back': back::double, 'is_given': paid is not null,
    'currency': invoke(lambda symbol: currency_code(symbol), rtrim(upper(western(given(trimmed(named)))), '.'))
};

-- The columns of a stored event. A negative amount is money that went back.
create temp macro money(numbers, quantity, has_minor_units) as invoke(lambda read, items: invoke(lambda units: invoke(
    lambda total: {
        'amount': if(total >= 0, total, null),
        'refunded': coalesce(abs(read.back) / units, if(total < 0, -total, null)),
        'currency': if(total >= 0, read.currency, null),
        'amount_problem': case when total < 0 then 'negative' when total is null and read.is_given then 'not_a_number' end
    },
    read.paid * if(read.paid < 0, abs(items), items) / units
), if(has_minor_units, units_in(read.currency), 1)), numbers, coalesce(try_cast(replace(trim(quantity), ',', '.') as double), 1));

-- An amount in the reward's unit, up to the cap. Null where the amount or its currency's rate is not known.
create temp macro worth_of(amount, currency, currencies, rates, cap) as invoke(
    lambda worth: if(worth > cap::double, cap::double, worth),
    amount * (rates::double[])[list_position(currencies::varchar[], coalesce(currency, ''))]
);
