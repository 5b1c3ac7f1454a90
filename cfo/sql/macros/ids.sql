-- A macro repeats its argument wherever it names it, which is slow to plan. `invoke` names it once.

-- Rule 1: a consumer id is trimmed text; digits lose a trailing .0; an address is lower-cased.
create temp macro trimmed(cell) as invoke(lambda text:
    case
        -- Most values need no trimming, and looking at both ends is the cheap way to know.
        when ascii(text) between 33 and 126 and ascii(text[-1]) between 33 and 126 then text
        else nullif(regexp_replace(text, '^[\s\pZ\x{FEFF}]+|[\s\pZ]+$', '', 'g'), '')
    end, cell::varchar);

-- Null for what databases and data frames write in place of one.
create temp macro given(cell) as invoke(lambda text:
    if(strlen(text) <= 4 and text in ('', 'NULL', 'null', 'Null', '\N', 'NaN', 'nan', 'NaT', 'N/A', '#N/A', '<NA>', 'None'), null, text),
    cell::varchar);

create temp macro is_odd(text) as
    case when contains(text, '@') then not regexp_full_match(text, '\w[\w.+\-]*@[\w.\-]*\w') else contains(text, '%40') end;

-- As the user's system spells it, and without what surrounds an address. Several addresses stay one name.
-- Only odd values reach parsed_addresses (base/addresses.py), which gives an address a line.
create temp macro spelled(cell) as invoke(lambda id:
    case
        when is_odd(id) then replace(parsed_addresses(id), chr(10), ', ')
        when suffix(id, '.0') then regexp_replace(id, '^(\d+)\.0$', '\1')
        else id
    end, cell);

-- Null for a name that stands for nobody. 0 does so only on a row that could have another name.
create temp macro name_in(cell, has_alias) as spelled(invoke(lambda id:
    case
        when strlen(id) > 11 then nullif(id, '00000000-0000-0000-0000-000000000000')
        when has_alias and id in ('0', '0.0') then null
        when lower(id) in ('null', '\n', 'nan', 'none', 'nil', 'n/a', '#n/a', '<na>', '(null)', '-', '-1',
            'undefined', 'unknown', 'anonymous', 'guest') then null
        else id
    end, trimmed(cell)));

create temp macro folded(name) as invoke(lambda id: if(contains(id, '@'), lower(id), id), name);

create temp macro alias_of(own_name, other_name) as
    invoke(lambda own, other: if(own <> other, other, null), folded(own_name), folded(other_name));

-- Every name that a stored name holds.
create temp macro names_in(name) as
    case when is_odd(name) then string_split(lower(parsed_addresses(name)), chr(10)) else [name] end;

-- From the hash's middle bits: DuckDB's own hash tables go by the others, and would be crowded.
create temp macro shard_of(id) as ((hash(id) >> 32) & 63)::utinyint;

-- What joins an event to its row of the vocabulary. It is never stored, since DuckDB's hash may change.
create temp macro wording_of(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers) as
    hash(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers);

-- Whether a name is among this share of all names. A row with none is kept. The bits are as for shard_of.
create temp macro is_sampled(cell, share) as
    case when cell <> '' then ((hash(lower(trimmed(cell))) >> 32) & 65535) < 65536 * share else true end;
