-- Only odd-looking values reach parsed_addresses (etl/read/addresses.py), which gives an address a line.
create or replace temp macro is_odd(text) as
    case when contains(text, '@') then not regexp_full_match(text, '\w[\w.+\-]*@[\w.\-]*\w') else false end;

-- A trimmed name without what surrounds its address. Several addresses stay one name.
create or replace temp macro bare_name(name) as
    case when is_odd(name) then replace(parsed_addresses(name), chr(10), ', ') else name end;

-- Every name that a stored name holds.
create or replace temp macro names_in(name) as
    case when is_odd(name) then string_split(lower(parsed_addresses(name)), chr(10)) else [name] end;
