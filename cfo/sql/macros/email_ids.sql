-- A UUID ends in a check sum, by which cfo knows its own in a log even if the workspace is lost.
create temp macro with_check_sum(digits) as digits || md5('cfo' || digits)[:8];

-- The same email to the same person has the same id, whatever the date and the workspace.
create temp macro email_id(own_id, action, turn) as
    with_check_sum(md5(concat(if(contains(own_id, '@'), lower(own_id), own_id), ' ', action, ' ', turn))[:24])::uuid::varchar;

create temp macro is_email_id(id) as
    length(id) = 36 and replace(id, '-', '') = with_check_sum(replace(id, '-', '')[:24]);
