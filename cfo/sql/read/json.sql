-- Helpers for sql/read/providers.
create or replace temp macro items(value) as
    if(json_type(value) = 'ARRAY', json_extract(value, '$[*]'), [value]);

-- What lies at the path, be it JSON or JSON in a string; or else the record itself.
create or replace temp macro unwrapped(record, path) as
    items(coalesce(try_cast(json_extract_string(record, path) as json), record));

-- A string, a list of them, or nothing, as a list.
create or replace temp macro texts(value) as [item ->> '$' for item in items(value)];

-- A message's tags as one label; the separator is type_names.LABEL_SEPARATOR.
create or replace temp macro tags(names) as
    array_to_string([name for name in names if name <> ''], chr(31));

create or replace temp macro is_set(flag) as
    coalesce(lower(trim(flag)) not in ('', 'false', '0', '0.0', 'no', 'n', 'f', 'null', 'unlikely', '\n', 'none', 'nan', 'n/a', 'na', '[]', '0.00', 'off', '0000-00-00 00:00:00'), false);

create or replace temp macro bare_address(text) as
    if(contains(text, '<'), regexp_extract(text, '<([^>]*)>', 1), text);

-- Of SES's topic preferences. Leaving everything outweighs any number of topics.
create or replace temp macro opt_outs(preferences) as
    if(is_set(preferences ->> '$.unsubscribeAll'), 1000000, 0) + coalesce(
        len([s for s in preferences ->> '$.topicSubscriptionStatus[*].subscriptionStatus' if s = 'OptOut']), 0
    );
