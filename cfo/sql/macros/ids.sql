-- These macros clean the *names* by which logs know people, that is their ids and addresses. A name is trimmed,
-- digits lose a trailing .0, and an address is lower-cased.
-- DuckDB copies a macro's argument to every place that uses it, which makes nested macros slow to plan. So the
-- macros of this folder write `invoke(lambda x: ..., value)`, which computes the value once and calls it x.

-- The text without white space at its ends, or null if nothing is left.
create temp macro trimmed(cell) as invoke(lambda text:
    case
        -- Most values need no trimming, and looking at both ends is the cheap way to know.
        when ascii(text) between 33 and 126 and ascii(text[-1]) between 33 and 126 then text
        else nullif(regexp_replace(text, '^[\s\pZ\x{FEFF}]+|[\s\pZ]+$', '', 'g'), '')
    end, cell::varchar);

-- The cell's text, or null if it is empty or is what a database or a data frame writes for a missing value.
create temp macro given(cell) as invoke(lambda text:
    if(strlen(text) <= 4 and text in ('', 'NULL', 'null', 'Null', '\N', 'NaN', 'nan', 'NaT', 'N/A', '#N/A', '<NA>', 'None'), null, text),
    cell::varchar);

-- Whether a name holds an address and is not simply one, as with Ann <ann@example.com> or
-- ann%40example.com.
create temp macro is_odd(text) as
    case when contains(text, '@') then not regexp_full_match(text, '\w[\w.+\-]*@[\w.\-]*\w') else contains(text, '%40') end;

-- A name as the user's system spells it, without what surrounds an address. Several addresses stay one
-- name. Only odd values reach parsed_addresses (base/addresses.py), which returns one address on each line.
create temp macro spelled(cell) as invoke(lambda id:
    case
        when is_odd(id) then replace(parsed_addresses(id), chr(10), ', ')
        when suffix(id, '.0') then regexp_replace(id, '^(\d+)\.0$', '\1')
        else id
    end, cell);

-- The name in a cell, or null for a placeholder that stands for nobody. 0 is such a placeholder only if the
-- file `has_alias`, a second column of names.
create temp macro name_in(cell, has_alias) as spelled(invoke(lambda id:
    case
        when strlen(id) > 11 then nullif(id, '00000000-0000-0000-0000-000000000000')
        when has_alias and id in ('0', '0.0') then null
        when lower(id) in ('null', '\n', 'nan', 'none', 'nil', 'n/a', '#n/a', '<na>', '(null)', '-', '-1',
            'undefined', 'unknown', 'anonymous', 'guest') then null
        else id
    end, trimmed(cell)));

-- A name as it is stored: an address in lower case, and any other id as it is.
create temp macro folded(name) as invoke(lambda id: if(contains(id, '@'), lower(id), id), name);

-- A row's second name, or null unless the row has two different names.
create temp macro alias_of(own_name, other_name) as
    invoke(lambda own, other: if(own <> other, other, null), folded(own_name), folded(other_name));

-- The list of addresses in a stored name that holds several, or else a list of that name alone.
create temp macro names_in(name) as
    case when is_odd(name) then string_split(lower(parsed_addresses(name)), chr(10)) else [name] end;

-- Which of 64 shards a person's events are stored in. It takes the hash's middle bits, because DuckDB's own
-- hash tables use the others and would be crowded within a shard.
create temp macro shard_of(id) as ((hash(id) >> 32) & 63)::utinyint;

-- The key that joins an event to its row of the vocabulary. It is never stored, since DuckDB's hash may
-- change.
create temp macro wording_of(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers) as
    hash(name, statuses, kind, is_test, is_other_channel, is_unsubscribe_link, answers);

-- Whether a name is among this share of all names. A row with none is kept. The bits are as for shard_of.
create temp macro is_sampled(cell, share) as
    case when cell <> '' then ((hash(lower(trimmed(cell))) >> 32) & 65535) < 65536 * share else true end;
