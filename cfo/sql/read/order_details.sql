-- Macros for the column `details` of a stored event, which no_events.sql describes.
create or replace temp macro order_id(text) as nullif(spelled(given(trimmed(text))), '0');

create or replace temp macro order_details(line, parent, version, gross, other_ids) as {
    'line': order_id(line::varchar),
    'parent': order_id(parent::varchar),
    'version': version::double,
    'gross': gross::double,
    'other_ids': list_filter(list_transform(other_ids::varchar[], lambda id: order_id(id)), lambda id: id is not null)
};

create or replace temp macro written_time(text) as
    coalesce(
        whole_time(text, getvariable('date_order')),
        from_date_words(date_words(regexp_replace(text, clock_pattern(), ' ')), getvariable('date_order'))
            + time_of_day(regexp_extract(text, clock_pattern(), ['hour', 'minute', 'second', 'half']))
    );

-- A number that is higher for a later version, from a counter or a time.
create or replace temp macro version_of(cell) as
    list_transform(
        list_transform([trim(cell)], lambda text: {'whole': text, 'zone': if(contains(text, ':'), zone_of(text), '')}),
        lambda given: coalesce(
            try_cast(given.whole as double),
            list_transform([rtrim(left(given.whole, length(given.whole) - length(given.zone)))], lambda body: epoch(written_time(body)))[1]
                - if(given.zone in ('', 'Z'), 0, 60 * offset_minutes(given.zone))
        )
    )[1];

create or replace temp macro quantity_of(text) as try_cast(replace(trim(text), ',', '.') as double);

-- Each lambda names a step's result, which a macro would otherwise repeat at every use.
create or replace temp macro gross_of(text) as
    [number_of(digits) for digits in [digits_of(bare, '.') for bare in [bare_amount(cell) for cell in [trim(text)]] if not is_ambiguous(bare)]][1];

-- Of a column that says what kind of row it is in a table of orders.
create or replace temp macro kind_mark(text) as
    case
        when regexp_matches(lower(text), 'refund|\breturn(ed)?\b|credit.?(note|memo)|^credit$|charge.?back|reversal') then mark('refund', true)
        when regexp_matches(lower(text), '^(pre.?)?auth(ori[sz]ation)?$|^hold$|^quote|^cart$|draft') then mark('hold', true)
        else ''
    end;

create or replace temp macro captured_mark(flag) as mark('hold', lower(trim(flag)) in ('false', 'no', '0'));
