-- These macros make and recognise the ids of the emails that cfo sends. An id is a UUID that ends in a
-- check sum, so cfo knows its own emails in a log even if the workspace is lost.

-- Appends the check sum, of 8 hexadecimal digits, to the first 24 digits of an id.
create temp macro with_check_sum(digits) as digits || md5('cfo' || digits)[:8];

-- The id of the `turn`th email of one type to one person. It is the same whatever the date and the
-- workspace.
create temp macro email_id(own_id, action, turn) as
    with_check_sum(md5(concat(if(contains(own_id, '@'), lower(own_id), own_id), ' ', action, ' ', turn))[:24])::uuid::varchar;

create temp macro is_email_id(id) as
    length(id) = 36 and replace(id, '-', '') = with_check_sum(replace(id, '-', '')[:24]);
