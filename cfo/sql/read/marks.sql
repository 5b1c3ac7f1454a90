-- A mark is what another column says about a row. It travels in the event's name, after the
-- separator of event_names.py, which decides what it means once the event is known.
create or replace temp macro mark(word, applies) as if(applies, chr(30) || word, '');

-- A status in a few plain words, or the class of an SMTP code. Longer text would bloat the vocabulary.
create or replace temp macro plain_status(text) as
    case
        when regexp_matches(text, '^\s*4(\d\d\b|\.\d)') then 'soft'
        when length(text) <= 40 then nullif(trim(regexp_replace(lower(given(text)), '[^\pL]+', ' ', 'g')), '')
    end;

create or replace temp macro status_mark(text) as coalesce(chr(30) || 'status ' || plain_status(text), '');

create or replace temp macro channel_mark(text) as
    mark('other channel', regexp_matches(lower(text), 'sms|mms|push|in.?app|whats.?app|webhook|slack|voice|rcs|messenger|content.?card|postal|direct.?mail|^(text|phone|call|chat)$'));

create or replace temp macro url_mark(url) as
    mark('unsubscribe link', regexp_matches(lower(url), 'unsub|opt[-_]?out|/asm/|(e?mail|manage|subscription)[-_/]?preferences'));

create or replace temp macro cancelled_mark(flag) as mark('status cancelled', is_set(flag));

create or replace temp macro test_mark(flag) as mark('test', is_set(flag));

-- Whether a flag, or a status, says that the event happened. A click is an open too.
create or replace temp macro is_flagged(flag, is_status, stem) as
    if(is_status, coalesce(regexp_matches(plain_status(flag), '^(' || stem || ')'), false), is_set(flag));

-- Whether a line that repeats the header has one of its titles in another column.
create or replace temp macro has_moved(cells, titles) as
    list_bool_or(list_transform(cells, lambda cell, place: list_contains(titles, cell) and cell <> titles[place]));
