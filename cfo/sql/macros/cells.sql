-- What a row's other cells say about it. Each gives few values, since each makes a word of the vocabulary.
create temp macro is_set(flag) as
    coalesce(lower(trim(flag)) not in ('', 'false', '0', '0.0', 'no', 'n', 'f', 'null', 'unlikely', '\n', 'none', 'nan', 'n/a', 'na', '[]', '0.00', 'off', '0000-00-00 00:00:00'), false);

create temp macro has_text(first_cell, all_cells) as
    case when ascii(first_cell) between 33 and 126 then true else regexp_matches(all_cells, '[^\s\pZ\x{FEFF}]') end;

-- An email or an arm may be called None.
create temp macro given_name(cell) as if(cell = 'None', cell, given(cell));

create temp macro label_of(cell) as coalesce(given_name(cell), '');

-- A status in a few plain words, or the class of an SMTP code.
create temp macro plain_status(text) as
    case
        when regexp_matches(text, '^\s*4(\d\d\b|\.\d)') then 'soft'
        when length(text) <= 40 then nullif(trim(regexp_replace(lower(given(text)), '[^\pL]+', ' ', 'g')), '')
    end;

create temp macro present(items) as
    invoke(lambda kept: if(len(kept) > 0, kept, null), [item for item in items if item is not null]);

create temp macro is_other_channel(text) as
    regexp_matches(lower(text), 'sms|mms|push|in.?app|whats.?app|webhook|slack|voice|rcs|messenger|content.?card|postal|direct.?mail|^(text|phone|call|chat)$');

create temp macro is_unsubscribe_link(url) as
    regexp_matches(lower(url), 'unsub|opt[-_]?out|/asm/|(e?mail|manage|subscription)[-_/]?preferences');

-- Whether a line that repeats the header has one of its titles in another column.
create temp macro has_moved(cells, titles) as
    list_bool_or(list_transform(cells, lambda cell, place: list_contains(titles, cell) and cell <> titles[place]));

create temp macro if_set(flag, word) as if(is_set(flag), word, null);

create temp macro if_timed(flag, time) as if(contains(flag, ':'), flag, time);
