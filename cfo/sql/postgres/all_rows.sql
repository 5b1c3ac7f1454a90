-- Fetches every row of the user's {query} as text, for a source that has no cursor and so no position.
-- {columns} renames its columns to c0, c1 and so on, and {texts} casts each of those to text.
select {texts}, null::bigint as position from (
{query}
) as given ({columns})
