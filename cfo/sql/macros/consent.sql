-- These macros collect what a row says about consent to mail. An *answer* is one such value, with its column's
-- header and role. meaning/consent.py lists the roles, and judges whether an answer allows mail.

-- A cell's value in lower case, or null if it says nothing. Dates, long numbers and addresses are masked, since
-- each distinct value adds a row to the vocabulary (read/words.sql). 2025-03-01 09:00, 1/3/25 and the Unix time
-- 1740819600 all become '(a date)', and "Asked by ann@example.com" becomes 'asked by #'.
create temp macro answer_value(role, cell) as
    invoke(lambda text: case
        when role = 'opted_out' and lower(text) in ('false', 'no', '0') then null
        when lower(text) in ('true', 'yes', '1', 'subscribed', 'active') then lower(text)
        when regexp_matches(text, '^\s*0000-00-00') then null
        when regexp_full_match(text, '\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([T ][-+\d:. ]*(Z|UTC|[AP]M)?)?\s*|1\d{9}(\d{3}|\.\d+)?')
            then '(a date)'
        else left(regexp_replace(regexp_replace(
            lower(given(trimmed(text))), '\S+@\S+|\d{4}-\d\d-\d\d[t\d:.z+]*|\d{5,}', '#', 'g'), '[\s\pC]+', ' ', 'g'), 60)
    end, cell);

-- The answer in a cell, or null if it has none.
create temp macro answer(role, header, cell) as invoke(
    lambda value: if(value is null, null, {'role': role, 'header': regexp_replace(header, '\pC', ' ', 'g'), 'value': value}),
    answer_value(role, cell)
);

-- The status cell, if the event is a sign-up or a contact. The status of any other event describes the
-- email or the order, and gives null.
create temp macro if_of_a_person(event, cell) as
    if(regexp_matches(event, '(?i)sign(ed)?.?up|regist|join|(account|user).?created|contact'), cell, null);

-- Whether the key of one of the sender's own JSON fields may be about consent. `email_opt_in` and
-- `acceptsMarketing` may be, but not `email_address` or `subscription_id`.
create temp macro may_be_about_consent(key) as
    regexp_matches(key, '(?i)consen|opt.{0,3}(in|out)|subscri|unsub|market|newsletter|mail.|.mail|contact|^dn[ce]$|gdpr|suppress|(black|block).?list|status$|preferences')
    and not regexp_matches(key, '(?i)(address|id|name|url)$');

-- The answers under one key of a JSON object: its value or, if that is an object too, each value in it.
create temp macro answers_under(fields, key) as [
    answer('field', concat_ws('.', key, part), if(part is null, member(fields, key), member(member(fields, key), part)) ->> '$')
    for part in if(json_type(member(fields, key)) = 'OBJECT', json_keys(member(fields, key)), [null])
];

-- A list of answers for each key of a JSON object that may be about consent.
create temp macro answers_by_key(fields) as
    [answers_under(fields, key) for key in json_keys(fields) if may_be_about_consent(key)];

-- All the answers in a list of JSON objects, which hold the sender's own fields.
create temp macro field_answers(objects) as
    flatten(flatten([answers_by_key(fields) for fields in objects if fields is not null]));

-- The keys of a provider's record that speak of consent and have a value, and the values that say no.
-- They matter only if the record is not understood, so plain mail and purchases are not searched.
-- The first pattern finds a key, as in "marketing_consent": true, and the second a value, as in : "opted out".
create temp macro mentions_of_consent(event, record) as case
    when not regexp_matches(coalesce(event, ''), '(?i)^(e?mail )?(sen[dt]|processed|accepted|deliver|receiv|open|click|bounce|purchase|placed order)')
    then non_null_items([
        {'role': 'mention', 'header': regexp_replace(regexp_extract(text, '\w[\w .]*'), '\d+', '#', 'g'), 'value': ''}
        for text in list_sort(list_distinct(regexp_extract_all(record,
            '(?i)"[\w .$]{0,30}(consent|unsub|subscribed|opt(ed)?.?(in|out)|suppress|accepts?.?(email.?)?marketing|do.?not.?(e?mail|contact))[\w .]{0,30}\\?"\s*:\s*[^n\s]'
            || '|:\s*\\?"[\w .]{0,20}(unsubscribe|opt(ed)?.?out|suppressed)[\w .]{0,20}\\?"'
        )))
    ])
end;

-- When a row's answers were given: the latest of `times`, which were parsed from `cells`, and of the
-- event's own time. The result is null if a cell has a value that could not be parsed.
create temp macro answered_at(cells, times, occurred_at) as invoke(
    lambda parsed: if(
        list_count(parsed) < list_count([given(trimmed(cell)) for cell in cells]), null, greatest(list_max(parsed), occurred_at)
    ),
    times
);
