-- Times are text until here. A plain cast is trusted only after the text's shape is checked:
-- it would drop an offset or a PM, and read 01-03-25 as the year 1.

create temp macro is_plain_iso(text) as
    case
        when strlen(text) = 20 then text like '____-__-_____:__:__Z'
        when strlen(text) = 19 then text like '____-__-_____:__:__'
        when strlen(text) = 24 then text like '____-__-_____:__:__.___Z'
        when strlen(text) = 26 then text glob '????-??-?????:??:??.[0-9][0-9][0-9][0-9][0-9][0-9]'
        when strlen(text) = 25 then text like '____-__-_____:__:__+00:00'
        else text glob '????-??-?????:??:??.*' and regexp_matches(text[21:], '^\d+(Z|\+00:00)?$')
    end;

-- Go writes 2025-03-01 09:00:00 +0100 CET m=+0.5, where the offset says it all.
create temp macro without_go_suffix(text) as
    if(strlen(text) < 29, text, regexp_replace(text, '( [+-]\d{4}) (?:[A-Za-z]{1,5}|[+-]\d{2,4})(?: m=[+-][\d.]+)?\s*$', '\1'));

-- Eight or fourteen digits are a date, as in 20250301.
create temp macro is_epoch(text) as
    regexp_full_match(text, '(\d{9,10}|\d{13}|\d{16}|\d{19})([.,]\d+)?');

create temp macro zone_pattern() as
    '(?i)(\d:\d\d(?:[.,]\d+)?(?:\s*[ap]\.?m\.?)?)\s*(z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)$';

-- The zone that the text names, or ''. An epoch is in UTC.
create temp macro zone_of(text) as
    case
        when not contains(text, ':') then
            if(is_epoch(text), 'Z', '')
        else regexp_extract(text, zone_pattern(), 2)
    end;

create temp macro offset_minutes(zone) as
    if(contains(zone, '-'), -1, 1) * (
        60 * coalesce(try_cast(regexp_extract(zone, '[+-](\d\d??)(:?\d\d)?$', 1) as integer), 0)
        + coalesce(try_cast(regexp_extract(zone, '[+-]\d\d??:?(\d\d)$', 1) as integer), 0)
    );

-- Seconds, milliseconds, microseconds or nanoseconds, told apart by size.
create temp macro from_epoch(number) as
    make_timestamp(try_cast(
        case
            when number < 1e11 then number * 1000000
            when number < 1e14 then number * 1000
            when number < 1e17 then number
            else number / 1000
        end as bigint
    ));

create temp macro clock_pattern() as
    '(?i)(?:[\s,T_]+|\s+at\s+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s*([ap])\.?m\.?)?(\s|$)';

-- The time of day from the parts of `clock_pattern`: midnight if there is none, null if it is wrong.
create temp macro clock_time(clock) as
    case
        when clock.hour = '' then interval 0 second
        when clock.minute > '59' or clock.second >= '61' then null
        when clock.hour::integer > if(clock.half = '', 23, 12) then null
        else to_hours(
            if(clock.half = '', clock.hour::integer, clock.hour::integer % 12)
            + if(lower(clock.half) = 'p', 12, 0)
        ) + to_minutes(clock.minute::integer)
        + to_microseconds((('0' || replace(clock.second, ',', '.'))::decimal(18, 9) * 1000000)::bigint)
    end;

-- The date's words without weekday, ordinals or punctuation, and with three letters to a month.
create temp macro date_words(text) as
    trim(regexp_replace(regexp_replace(regexp_replace(regexp_replace(
        lower(text),
        '^(mon|tue|wed|thu|fri|sat|sun)[a-z]*', ''),
        '(\d)(st|nd|rd|th)\b', '\1'),
        '(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|tember|ember|ober|ust|ch|il|e|y|t)?',
        ' \1 '),
        '[\s,./-]+', ' ', 'g'));

-- Three numbers whose order the text does not give away, as in 01/02/2025 or 01-02-25.
create temp macro ambiguous_pattern() as
    '^(?:[A-Za-z]+,? )?(\d\d?)([ ./-]) ?(\d\d?)[ ./-] ?(\d{4}|\d\d)(?:[\sT,_]|$)';

create temp macro from_date_words(words, date_order) as
    case
        when regexp_full_match(words, '\d{4} \d\d? \d\d?') then try_strptime(words, '%Y %m %d')
        when regexp_full_match(words, '\d\d? \d\d? (\d\d|\d{4})') then
            case date_order
                when 'day-first' then try_strptime(words, ['%d %m %y', '%d %m %Y'])
                when 'month-first' then try_strptime(words, ['%m %d %y', '%m %d %Y'])
                when 'year-first' then try_strptime(words, '%y %m %d')
            end
        when regexp_full_match(words, '\d{4} [a-z]{3} \d\d?') then try_strptime(words, '%Y %b %d')
        when regexp_full_match(words, '(\d\d? [a-z]{3}|[a-z]{3} \d\d?) (\d\d|\d{4})') then
            try_strptime(words, ['%d %b %y', '%b %d %y', '%d %b %Y', '%b %d %Y'])
    end;

-- The forms that need no taking apart, from text whose zone has been cut off.
create temp macro whole_time(text, date_order) as
    case
        when text[5] = '-' then
            if(regexp_full_match(text, '\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?'), try_cast(text as timestamp), null)
        when contains(text, '/') then
            case
                when not regexp_matches(text, '^\d\d?/\d\d?/\d{4} ') then null
                when date_order = 'month-first' then
                    try_strptime(text, ['%m/%d/%Y %H:%M', '%m/%d/%Y %H:%M:%S', '%m/%d/%Y %I:%M:%S %p'])
                when date_order = 'day-first' then
                    try_strptime(text, ['%d/%m/%Y %H:%M', '%d/%m/%Y %H:%M:%S'])
            end
        when is_epoch(text) then from_epoch(try_cast(replace(text, ',', '.') as decimal(28, 6)))
        when regexp_full_match(text, '\d{8}(T?\d{6})?')
            then try_strptime(rpad(replace(text, 'T', ''), 14, '0'), '%Y%m%d%H%M%S')
    end;

create temp macro written_time(body, date_order) as coalesce(
    whole_time(body, date_order),
    invoke(
        lambda words, clock: from_date_words(words, date_order) + clock_time(clock),
        date_words(regexp_replace(body, clock_pattern(), ' ')),
        regexp_extract(body, clock_pattern(), ['hour', 'minute', 'second', 'half'])
    )
);

-- Rule 2. A spreadsheet writes a bare date as midnight, so the two are not told apart.
create temp macro in_utc(time, named_zone, zone, time_of_day) as invoke(
    lambda wall, named: case
        -- Outside these years a time is a placeholder for a missing one.
        when wall not between timestamp '1971-01-01' and timestamp '9000-01-01' then null
        when named = 'Z' or named = '' and zone = 'UTC' then wall
        when named <> '' then wall - to_minutes(offset_minutes(named))
        else timezone('UTC', timezone(zone, wall))
    end,
    invoke(lambda written: if(time_of_day is not null and written = written::date, written::date + time_of_day::time, written), time),
    named_zone
);

create temp macro plain_instant(text, zone, time_of_day) as
    in_utc(try_cast(text as timestamp), if(suffix(text, 'Z') or suffix(text, '+00:00'), 'Z', ''), zone, time_of_day);

create temp macro instant(cell, zone, time_of_day, date_order) as invoke(lambda written: case
    when is_plain_iso(written) then plain_instant(written, zone, time_of_day)
    else invoke(lambda text: invoke(lambda named: in_utc(
        invoke(
            lambda body: written_time(body, date_order),
            if(named = '' or not contains(text, ':'), text, rtrim(left(text, -length(named))))
        ),
        named, zone, time_of_day
    ), zone_of(text)), trimmed(without_go_suffix(replace(written, chr(8239), ' '))))
end, cell);

-- Of several cells, the first date, with the parts that follow it up to the next date: its time or zone.
create temp macro first_time(cells) as invoke(
    lambda filled: array_to_string(filled[:coalesce([
        place for part, place in filled if regexp_matches(part, '^[^:]*(\d{8}|\w[-/. ]+\w+[-/., ]+\d\d)') and not regexp_matches(part, '^\d\d?:')
    ][2] - 1, -1)], ' '),
    [part for part in [given(trimmed(cell)) for cell in cells] if not prefix(part, '0000-00-00')]
);
