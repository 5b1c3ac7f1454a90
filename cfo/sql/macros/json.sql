-- Helpers for sql/read/providers.
create temp macro items(value) as
    invoke(lambda text: if(regexp_matches(text, '^\s*\['), json_extract(text, '$[*]'), [text]), value::json);

-- Not as a filter on rows, after which DuckDB would gather pages into large batches again.
create temp macro objects(list) as [item for item in list if regexp_matches(item, '^\s*\{')];

-- What lies at the path, be it JSON or JSON in a string; or else the record itself.
create temp macro unwrapped(record, path) as
    items(coalesce(try_cast(json_extract_string(record, path) as json), record));

-- A string, a list of them, or nothing, as a list.
create temp macro texts(value) as [item ->> '$' for item in items(value)];

-- A message's tags as one label; the separator is type_names.LABEL_SEPARATOR.
create temp macro tags(names) as
    array_to_string([name for name in names if name <> ''], chr(31));

create temp macro bare_address(text) as
    if(contains(text, '<'), regexp_extract(text, '<([^>]*)>', 1), text);

create temp macro member(object, key) as
    object::json -> ('/' || replace(replace(key, '~', '~0'), '/', '~1'));

-- An id, whether it stands alone, in an object, or at the end of a global id such as gid://shopify/Order/7.
create temp macro id_in(value) as
    invoke(lambda text: if(prefix(text, '{'), try_cast(text as json) ->> '$.id', regexp_replace(text, '^gid://.*/', '')), value);
