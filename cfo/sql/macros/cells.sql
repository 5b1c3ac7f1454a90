-- These macros read what a row's other cells say about its event, such as its status or its channel. Each
-- has few possible results, since every distinct combination adds a row to the vocabulary (read/words.sql).

-- Whether a flag's cell says yes. Anything does, except the usual ways of writing no or nothing.
create temp macro is_set(flag) as
    coalesce(lower(trim(flag)) not in ('', 'false', '0', '0.0', 'no', 'n', 'f', 'null', 'unlikely', '\n', 'none', 'nan', 'n/a', 'na', '[]', '0.00', 'off', '0000-00-00 00:00:00'), false);

-- Whether a row has any visible text. `all_cells` is its cells joined, and is looked at only if the first
-- does not start with a visible ASCII character.
create temp macro has_text(first_cell, all_cells) as
    case when ascii(first_cell) between 33 and 126 then true else regexp_matches(all_cells, '[^\s\pZ\x{FEFF}]') end;

-- The same as `given`, except that None is kept, since an email or an arm may be called that.
create temp macro given_label(cell) as if(cell = 'None', cell, given(cell));

create temp macro label_of(cell) as coalesce(given_label(cell), '');

-- A status in lower-case words, or 'soft' for the SMTP code of a temporary failure. A long text gives null.
create temp macro plain_status(text) as
    case
        when regexp_matches(text, '^\s*4(\d\d\b|\.\d)') then 'soft'
        when length(text) <= 40 then nullif(trim(regexp_replace(lower(given(text)), '[^\pL]+', ' ', 'g')), '')
    end;

-- A list without its nulls, or null if nothing is left.
create temp macro non_null_items(items) as
    invoke(lambda kept: if(len(kept) > 0, kept, null), [item for item in items if item is not null]);

-- Whether a channel's name is that of something other than email.
create temp macro is_other_channel(text) as
    regexp_matches(lower(text), 'sms|mms|push|in.?app|whats.?app|webhook|slack|voice|rcs|messenger|content.?card|postal|direct.?mail|^(text|phone|call|chat)$');

create temp macro is_unsubscribe_link(url) as
    regexp_matches(lower(url), 'unsub|opt[-_]?out|/asm/|(e?mail|manage|subscription)[-_/]?preferences');

-- Whether a line that repeats the header has one of its titles in another column.
create temp macro is_reordered_header(cells, titles) as
    list_bool_or(list_transform(cells, lambda cell, place: list_contains(titles, cell) and cell <> titles[place]));

create temp macro word_if_set(flag, word) as if(is_set(flag), word, null);

-- The flag's own text if that is a time, as in a column `opened`, or else the row's time.
create temp macro time_in_flag_or(flag, time) as if(contains(flag, ':'), flag, time);
