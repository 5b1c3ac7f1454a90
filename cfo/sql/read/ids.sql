-- Rule 1: a consumer id is trimmed text; digits lose a trailing .0; an address is lower-cased.
create or replace temp macro trimmed(text) as
    case
        -- Most values need no trimming, and looking at both ends is the cheap way to know.
        when ascii(text) between 33 and 126 and ascii(reverse(text)) between 33 and 126 then text
        else nullif(regexp_replace(text, '^[\s\pZ\x{FEFF}]+|[\s\pZ]+$', '', 'g'), '')
    end;

-- Null for what databases and data frames write in place of one.
create or replace temp macro given(text) as
    if(strlen(text) <= 4 and text in ('', 'NULL', 'null', 'Null', '\N', 'NaN', 'nan', 'NaT', 'N/A', '#N/A', '<NA>', 'None'), null, text);

-- Null for a name that stands for nobody. 0 does so only on a row that could have another name.
create or replace temp macro somebody(id, has_alias) as
    case
        when strlen(id) > 11 then nullif(id, '00000000-0000-0000-0000-000000000000')
        when has_alias and id in ('0', '0.0') then null
        when lower(id) in ('null', '\n', 'nan', 'none', 'nil', 'n/a', '#n/a', '<na>', '(null)', '-', '-1',
            'undefined', 'unknown', 'anonymous', 'guest') then null
        else id
    end;

-- The id as the user's system spells it.
create or replace temp macro spelled(id) as
    case when suffix(id, '.0') then regexp_replace(id, '^(\d+)\.0$', '\1') else id end;

create or replace temp macro folded(id) as
    case when contains(id, '@') then lower(id) else id end;

-- A number from 0 up to 1 that depends on the text alone.
create or replace temp macro unit(text) as ('0x' || md5(text)[:13])::bigint / 2 ** 52;

create or replace temp macro group_of(id, holdout_share, current_share, random_share) as
    case
        when unit('group:' || id) < holdout_share then 'holdout'
        when unit('group:' || id) < holdout_share + current_share then 'current'
        when unit('group:' || id) >= 1 - random_share then 'random'
        else 'learner'
    end;

create or replace temp macro draw_of(id, seed, day) as unit(concat(seed, ':', day, ':', id));

-- A sum that depends on no order, and so on no number of threads.
-- Whole parts and fractions add up apart, so that squares of money fit in any unit.
create or replace temp macro exact_sum(value) as coalesce(
    sum(trunc(value::double)::hugeint)::double + sum((value::double - trunc(value::double))::decimal(38, 27))::double, 0
);
