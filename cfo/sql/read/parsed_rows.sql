-- Grain: one row per row of a file that is not blank.
-- Reads: source_rows (row, consumer, time, name, label, message, machine), all text but the last.
-- Any further columns pass through.
-- Rule 2: occurred_at is in UTC, date in the funnel's zone.
set variable funnel_zone = $funnel_zone;
set variable source_zone = $source_zone;
set variable date_order = $date_order::varchar;
set variable time_of_day = $time_of_day::time;

create or replace temp view parsed_rows as
with trimmed_rows as (
    select
        * exclude (consumer, time, message) replace (bare_name(alias) as alias),
        bare_name(consumer) as id,
        if(is_plain_iso(time), null, given(trimmed(without_go_suffix(replace(time, chr(8239), ' '))))) as odd,
        time as untrimmed,
        given(trimmed(message)) as message_id
    from source_rows
    where consumer is not null or coalesce(trimmed(time), trimmed(label), trimmed(message)) is not null
),

-- Each step hands on only the times that it could not read, so plain ones cost little.
zoned as (
    select
        *,
        spelled(id) as spelling,
        coalesce(odd, if(strlen(untrimmed) >= 19, untrimmed, null)) as time,
        if(odd is null, if(strlen(untrimmed) = 19, '', 'Z'), zone_of(odd)) as zone
    from trimmed_rows
),

unzoned as (
    select
        *,
        case
            when odd is null or zone = '' or not contains(odd, ':') then odd
            else rtrim(left(odd, -length(zone)))
        end as body
    from zoned
),

whole as (
    select
        *,
        if(odd is null, try_cast(time as timestamp), whole_time(body, getvariable('date_order'))) as read
    from unzoned
),

taken_apart as (
    select
        *,
        if(read is null, date_words(regexp_replace(body, clock_pattern(), ' ')), null) as words,
        if(read is null, regexp_extract(body, clock_pattern()), null) as clock
    from whole
),

clocked as (
    select
        *,
        case
            when read is not null then read
            else from_date_words(words, getvariable('date_order'))
                + time_of_day(regexp_extract(clock, clock_pattern(), ['hour', 'minute', 'second', 'half']))
        end as written
    from taken_apart
),

-- A spreadsheet writes a bare date as midnight, so the two are not told apart.
timed as (
    select
        *,
        case
            when getvariable('time_of_day') is null then written
            when written = written::date then written::date + getvariable('time_of_day')
            else written
        end as wall
    from clocked
),

placed as (
    select
        *,
        case
            -- Outside these years a time is a placeholder for a missing one.
            when wall not between timestamp '1971-01-01' and timestamp '9000-01-01' then null
            when zone = 'Z' then wall
            when zone <> '' then wall - to_minutes(offset_minutes(zone))
            when getvariable('source_zone') = 'UTC' then wall
            else timezone('UTC', timezone(getvariable('source_zone'), wall))
        end as occurred_at,
        folded(spelling) as consumer_id
    from timed
)

select
    row, time,
    consumer_id,
    nullif(spelling, consumer_id) as spelling,
    occurred_at,
    case
        when getvariable('funnel_zone') = 'UTC' then occurred_at
        else timezone(getvariable('funnel_zone'), timezone('UTC', occurred_at))
    end::date as date,
    coalesce(name, '') as name,
    coalesce(if(label = 'None', label, given(label)), '') as label,  -- an email may be called that
    message_id,
    columns('^(machine|alias|reference|amount|refunded|currency|attributes|details|quantity)$'),
    case
        when consumer_id is null then 'no_consumer'
        when contains(consumer_id, 'E+') and regexp_full_match(consumer_id, '\d([.,]\d+)?E\+\d+')
            then 'mangled_consumer'
        when time is null then 'no_time'
        when occurred_at is null then 'unreadable_time'
    end as problem
from placed;
