-- These macros take JSON apart, for the queries of sql/providers and for sql/read.

-- The elements of a JSON array as a list, or else a list of the one value.
create temp macro items(value) as
    invoke(lambda text: if(regexp_matches(text, '^\s*\['), json_extract(text, '$[*]'), [text]), value::json);

-- The items of a list that are JSON objects. Filtering the list, and not the unnested rows, keeps DuckDB
-- from gathering pages into large batches again.
create temp macro objects(list) as [item for item in list if regexp_matches(item, '^\s*\{')];

-- The items at the path, be they JSON or JSON in a string. If the path is missing, the record itself is the
-- item.
create temp macro unwrapped(record, path) as
    items(coalesce(try_cast(json_extract_string(record, path) as json), record));

-- A list of texts, from JSON that is a string or an array of strings.
create temp macro texts(value) as [item ->> '$' for item in items(value)];

-- Joins a message's tags into one label. The separator is type_names.LABEL_SEPARATOR.
create temp macro tags(names) as
    array_to_string([name for name in names if name <> ''], chr(31));

-- The address in a text such as Ann <ann@example.com>.
create temp macro bare_address(text) as
    if(contains(text, '<'), regexp_extract(text, '<([^>]*)>', 1), text);

-- The value under a key of a JSON object, whatever characters the key has.
create temp macro member(object, key) as
    object::json -> ('/' || replace(replace(key, '~', '~0'), '/', '~1'));

-- An id, whether it stands alone, in an object, or at the end of a global id such as gid://shopify/Order/7.
create temp macro id_in(value) as
    invoke(lambda text: if(prefix(text, '{'), try_cast(text as json) ->> '$.id', regexp_replace(text, '^gid://.*/', '')), value);
