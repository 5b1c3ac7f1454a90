-- An answer is a value about consent, with its column and that column's role. meaning/consent.py judges it.
-- Dates, long numbers and addresses are blanked, since each would be a word of the vocabulary.
create temp macro answer(role, header, cell) as invoke(
    lambda value: if(value is null, null, {'role': role, 'header': regexp_replace(header, '\pC', ' ', 'g'), 'value': value}),
    invoke(lambda text: case
        when role = 'opted_out' and lower(text) in ('false', 'no', '0') then null
        when lower(text) in ('true', 'yes', '1', 'subscribed', 'active') then lower(text)
        when regexp_matches(text, '^\s*0000-00-00') then null
        when regexp_full_match(text, '\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})([T ][-+\d:. ]*(Z|UTC|[AP]M)?)?\s*|1\d{9}(\d{3}|\.\d+)?')
            then '(a date)'
        else left(regexp_replace(regexp_replace(
            lower(given(trimmed(text))), '\S+@\S+|\d{4}-\d\d-\d\d[t\d:.z+]*|\d{5,}', '#', 'g'), '[\s\pC]+', ' ', 'g'), 60)
    end, cell)
);

-- The status of any other event is the email's or the order's.
create temp macro if_of_a_person(event, cell) as
    if(regexp_matches(event, '(?i)sign(ed)?.?up|regist|join|(account|user).?created|contact'), cell, null);

-- The sender's own fields that may be about consent, and those of an object among them.
create temp macro field_answers(objects) as flatten(flatten([[
    [
        answer('field', concat_ws('.', key, part), if(part is null, member(fields, key), member(member(fields, key), part)) ->> '$')
        for part in if(json_type(member(fields, key)) = 'OBJECT', json_keys(member(fields, key)), [null])
    ]
    for key in json_keys(fields)
    if regexp_matches(key, '(?i)consen|opt.{0,3}(in|out)|subscri|unsub|market|newsletter|mail.|.mail|contact|^dn[ce]$|gdpr|suppress|(black|block).?list|status$|preferences')
        and not regexp_matches(key, '(?i)(address|id|name|url)$')
] for fields in objects if fields is not null]));

-- The keys of a provider's record that speak of consent and have a value, and the values that say no.
-- They matter only if the record is not understood, so plain mail and purchases are not searched.
create temp macro mentions_of_consent(event, record) as case
    when not regexp_matches(coalesce(event, ''), '(?i)^(e?mail )?(sen[dt]|processed|accepted|deliver|receiv|open|click|bounce|purchase|placed order)')
    then present([
        {'role': 'mention', 'header': regexp_replace(regexp_extract(text, '\w[\w .]*'), '\d+', '#', 'g'), 'value': ''}
        for text in list_sort(list_distinct(regexp_extract_all(record,
            '(?i)"[\w .$]{0,30}(consent|unsub|subscribed|opt(ed)?.?(in|out)|suppress|accepts?.?(email.?)?marketing|do.?not.?(e?mail|contact))[\w .]{0,30}\\?"\s*:\s*[^n\s]'
            || '|:\s*\\?"[\w .]{0,20}(unsubscribe|opt(ed)?.?out|suppressed)[\w .]{0,20}\\?"'
        )))
    ])
end;

-- When a row's answers were given: the latest of its times. Null if one of them cannot be read.
create temp macro answered_at(cells, times, occurred_at) as invoke(
    lambda read: if(list_count(read) < list_count([given(trimmed(cell)) for cell in cells]), null, greatest(list_max(read), occurred_at)),
    times
);
