-- These macros parse a time from text into a UTC timestamp, or null if it cannot be read. `instant`, near the
-- end, is the entry point. A plain cast is trusted only after the text's shape is checked, because it would drop
-- an offset or a PM, and read 01-03-25 as the year 1.
-- Where a time is spread over several columns, `first_time`, at the very end, first makes one text of them.
-- `invoke(lambda x: ..., value)` gives a value a name. ids.sql says why that is needed.
-- It also has `trimmed`, which strips white space, and `given`, which makes null of '', NULL, NaN and the like.

-- Whether the text is ISO 8601, in UTC or with no zone, so that a cast reads it correctly.
-- The five lengths are those of 2025-03-01T09:00:00 followed by Z, by nothing, by .123Z, by .123456 and by +00:00.
-- Any character may stand for the T. Every row comes here, so these forms are matched without a regular
-- expression. GLOB is used where digits must be told from a zone, and the last line takes any other fraction.
create temp macro is_plain_iso(text) as
    case
        when strlen(text) = 20 then text like '____-__-_____:__:__Z'
        when strlen(text) = 19 then text like '____-__-_____:__:__'
        when strlen(text) = 24 then text like '____-__-_____:__:__.___Z'
        when strlen(text) = 26 then text glob '????-??-?????:??:??.[0-9][0-9][0-9][0-9][0-9][0-9]'
        when strlen(text) = 25 then text like '____-__-_____:__:__+00:00'
        else text glob '????-??-?????:??:??.*' and regexp_matches(text[21:], '^\d+(Z|\+00:00)?$')
    end;

-- Go writes 2025-03-01 09:00:00 +0100 CET m=+0.5. This drops what follows the offset. Such a time has 29
-- characters up to the end of CET, so a shorter text is spared the search.
create temp macro without_go_suffix(text) as
    if(strlen(text) < 29, text, regexp_replace(text, '( [+-]\d{4}) (?:[A-Za-z]{1,5}|[+-]\d{2,4})(?: m=[+-][\d.]+)?\s*$', '\1'));

-- Whether the text is a Unix time. Eight or fourteen digits are a date instead, as in 20250301.
create temp macro is_epoch(text) as
    regexp_full_match(text, '(\d{9,10}|\d{13}|\d{16}|\d{19})([.,]\d+)?');

-- Matches a time of day (group 1) and the zone or offset that ends the text (group 2), as in 9:00 pm UTC-5.
create temp macro zone_pattern() as
    '(?i)(\d:\d\d(?:[.,]\d+)?(?:\s*[ap]\.?m\.?)?)\s*(z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)$';

-- The zone that the text names, or ''. An epoch is in UTC.
create temp macro zone_of(text) as
    case
        when not contains(text, ':') then
            if(is_epoch(text), 'Z', '')
        else regexp_extract(text, zone_pattern(), 2)
    end;

-- How many minutes a zone such as +05:30 or UTC-5 is ahead of UTC.
create temp macro offset_minutes(zone) as
    if(contains(zone, '-'), -1, 1) * (
        60 * coalesce(try_cast(regexp_extract(zone, '[+-](\d\d??)(:?\d\d)?$', 1) as integer), 0)
        + coalesce(try_cast(regexp_extract(zone, '[+-]\d\d??:?(\d\d)$', 1) as integer), 0)
    );

-- The timestamp of a Unix time. Its size tells whether it is in seconds, milliseconds, microseconds or
-- nanoseconds.
create temp macro from_epoch(number) as
    make_timestamp(try_cast(
        case
            when number < 1e11 then number * 1000000
            when number < 1e14 then number * 1000
            when number < 1e17 then number
            else number / 1000
        end as bigint
    ));

-- Matches a time of day after a date, as in "T09:00:30" or " at 9:00 p.m.". The groups are the hour, the minute,
-- the second and the half of the day (a or p).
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
-- "Saturday, March 1st, 2025" becomes "mar 1 2025".
create temp macro date_words(text) as
    trim(regexp_replace(regexp_replace(regexp_replace(regexp_replace(
        lower(text),
        '^(mon|tue|wed|thu|fri|sat|sun)[a-z]*', ''),
        '(\d)(st|nd|rd|th)\b', '\1'),
        '(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|tember|ember|ober|ust|ch|il|e|y|t)?',
        ' \1 '),
        '[\s,./-]+', ' ', 'g'));

-- Matches three numbers whose order the text does not give away, as in 01/02/2025 or 01-02-25. The groups are the
-- first number, the separator, the second number and the third. Only read/date_evidence.sql uses this, to work
-- out a file's `date_order`.
create temp macro ambiguous_pattern() as
    '^(?:[A-Za-z]+,? )?(\d\d?)([ ./-]) ?(\d\d?)[ ./-] ?(\d{4}|\d\d)(?:[\sT,_]|$)';

-- The date in the result of `date_words`. `date_order` decides only where the text itself does not.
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

-- The local time, for the common forms that can be parsed in one piece, or else null. The text has no zone.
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

-- The local time, for any other form: the date and the time of day are parsed apart and then added.
create temp macro time_from_parts(text, date_order) as invoke(
    lambda words, clock: from_date_words(words, date_order) + clock_time(clock),
    date_words(regexp_replace(text, clock_pattern(), ' ')),
    regexp_extract(text, clock_pattern(), ['hour', 'minute', 'second', 'half'])
);

-- The local time in a text whose zone has been cut off.
create temp macro local_time(zoneless, date_order) as
    invoke(lambda body: coalesce(whole_time(body, date_order), time_from_parts(body, date_order)), zoneless);

-- A bare date gets `time_of_day`, if that is set. A spreadsheet writes a bare date as midnight, so the two are
-- not told apart. That goes for any midnight, even one with a zone or a Unix time. The zone is applied afterwards,
-- so with 23:59, 2025-03-01T00:00:00Z becomes 23:59 in UTC and not in the file's zone.
create temp macro with_time_of_day(time, time_of_day) as invoke(
    lambda written: if(time_of_day is not null and written = written::date, written::date + time_of_day::time, written),
    time
);

-- Converts a local time to UTC. `named_zone` is the zone that its text named, or '', in which case `zone` applies.
create temp macro in_utc(time, named_zone, zone, time_of_day) as invoke(
    lambda wall, named: case
        -- Outside these years a time is a placeholder for a missing one.
        when wall not between timestamp '1971-01-01' and timestamp '9000-01-01' then null
        when named = 'Z' or named = '' and zone = 'UTC' then wall
        when named <> '' then wall - to_minutes(offset_minutes(named))
        else timezone('UTC', timezone(zone, wall))
    end,
    with_time_of_day(time, time_of_day),
    named_zone
);

-- The UTC time of a text that is known to be plain ISO 8601.
create temp macro plain_instant(text, zone, time_of_day) as
    in_utc(try_cast(text as timestamp), if(suffix(text, 'Z') or suffix(text, '+00:00'), 'Z', ''), zone, time_of_day);

-- Removes what means nothing in a time. Character 8239 is the narrow space that some systems put before AM or PM.
create temp macro tidied_time(text) as trimmed(without_go_suffix(replace(text, chr(8239), ' ')));

-- The text without the zone that `zone_of` found at its end. A Unix time has nothing to cut off.
create temp macro without_zone(text, named_zone) as
    if(named_zone = '' or not contains(text, ':'), text, rtrim(left(text, -length(named_zone))));

-- The UTC time of a tidied text: its zone is split off, the rest is parsed, and the zone is applied.
create temp macro tidied_instant(text, zone, time_of_day, date_order) as invoke(
    lambda named: in_utc(local_time(without_zone(text, named), date_order), named, zone, time_of_day),
    zone_of(text)
);

-- The UTC time of a text that is not plain ISO 8601.
create temp macro free_form_instant(raw, zone, time_of_day, date_order) as
    invoke(lambda text: tidied_instant(text, zone, time_of_day, date_order), tidied_time(raw));

-- The UTC time in a cell. `zone` applies if the cell names none, `time_of_day` if it has only a date, and
-- `date_order` if its date is three numbers that could be read in several ways.
create temp macro instant(cell, zone, time_of_day, date_order) as invoke(lambda written: case
    when is_plain_iso(written) then plain_instant(written, zone, time_of_day)
    else free_form_instant(written, zone, time_of_day, date_order)
end, cell);

-- The remaining macros serve a source whose setting `time` lists several columns. These may be the parts of one
-- time (date, time of day, zone), or alternatives of which the first that is filled counts, or both.

-- Whether a cell has a date before any colon, and so starts a new time. 20250301, 2025-03-01 09:00 and
-- Sat, 1 Mar 2025 do. 09:00, +01:00 and CET do not, and can only continue one.
create temp macro starts_a_date(text) as
    regexp_matches(text, '^[^:]*(\d{8}|\w[-/. ]+\w+[-/., ]+\d\d)') and not regexp_matches(text, '^\d\d?:');

-- The position of the second date in a list of cells, or null if there is none.
create temp macro second_date_at(parts) as [place for part, place in parts if starts_a_date(part)][2];

-- The cells that have a value. MySQL writes 0000-00-00 for a missing date. The filter drops nulls as well.
create temp macro filled_times(cells) as
    [part for part in [given(trimmed(cell)) for cell in cells] if not prefix(part, '0000-00-00')];

-- Joins the first date among several cells to those that follow it up to the next date, which hold its time of
-- day or its zone. ['', '2025-03-01', '09:00', '+01:00', '2025-04-02'] gives '2025-03-01 09:00 +01:00'.
-- The result is still text, which etl/read/parsing/time_expressions.py passes to `instant`.
create temp macro first_time(cells) as
    invoke(lambda filled: array_to_string(filled[:coalesce(second_date_at(filled) - 1, -1)], ' '), filled_times(cells));
