-- Every row, as text.
select {texts}, null::bigint as position from (
{query}
) as given ({columns})
