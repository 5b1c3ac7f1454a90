-- Grain: one row per provisional, topic and key. Each source lists what it adds; a null key adds nothing.
-- The topic 'rows' puts every mapped row under 'used' or under the reason why it was left out. A row
-- inside a path starts under the reason that it has unless a later rule finds it a use.
-- reads: placed, copies, paths, void_sends, email_days, responses
with cohorts as (
    select
        provisional, reason, start_date, last_day, ending, convert_day, unsubscribe_day is not null as has_left,
        converted_at < started_at and time_of_day(converted_at, $zone) > 0 as ordered_first, count(*) as amount
    from paths
    group by all
),

answers as (
    select provisional, reason, type, strength, is_quick, is_click, known_day > send_day as is_late, count(*) as amount
    from responses
    group by all
),

-- A path's last day has its ending as the outcome, whatever became of its email.
answered_days as (
    select provisional, strength, count(*) as amount
    from (select path, send_day, max(strength) as strength from responses where reason is null group by all)
    join paths using (path)
    where send_day < last_day or ending is null
    group by all
),

-- What people did before their sign-up, or without one.
outsiders as (
    select provisional, start_date, ending, had_send, had_mail, had_order, has_left, count(*) as amount
    from (
        select
            path, bool_or(event in ('sent', 'delivered')) as had_send, had_send or bool_or(event = 'background') as had_mail,
            bool_or(event in ('convert', 'renewal')) as had_order, bool_or(event = 'unsubscribe') as has_left
        from placed
        where place in ('before_signup', 'no_signup')
        group by path
    )
    join paths using (path)
    where reason is null or reason = 'no_signup'
    group by all
),

listed (provisional, amount, added, taken) as (
    select provisional, count(*), [['rows', case
        when place <> 'inside' then place::varchar
        when event = 'signup' then 'repeated_signup'
        when event in ('sent', 'delivered') then 'later_send_of_the_day'
        when event in ('convert', 'unsubscribe') then 'path_already_ending'
        when event = 'void' then 'not_a_purchase'
        when event = 'undone' then 'undone_unsubscribe'
        when event = 'aside' then 'transactional'
        when event in ('background', 'renewal') then event::varchar
        else 'used'
    end]], null
    from placed
    group by provisional, place, event
    union all
    select provisional, count(*), [['rows', if(is_another_line, 'same_order', 'duplicate')]], null
    from copies
    group by provisional, is_another_line
    union all
    select provisional, count(*), [['rows', reason]], 'later_send_of_the_day'
    from void_sends
    join placed on placed.rowid = id
    where place = 'inside'
    group by provisional, reason
    union all
    select provisional, count(*), [['rows', 'used'], ['sent_days', day || ' ' || type]], 'later_send_of_the_day'
    from email_days
    group by provisional, day, type
    union all
    select provisional, amount, if(reason is null, [
        ['responses', if(is_late, 'late', 'same_day')],
        ['clicks', if(is_click, if(is_quick, 'quick', 'slow'), null)],
        ['clicked_types', if(strength = 2, type::varchar, null)]
    ], [['rows', reason]]), if(reason is null, null, 'used')
    from answers
    union all
    select provisional, amount, [['answered_days', strength::varchar]], null from answered_days
    union all
    select provisional, amount, if(reason is null, [
        ['consumers', 'used'],
        ['consumers', if(convert_day is not null and ending is null, 'converted_after_horizon', null)],
        ['rows', if($starts_with::varchar[] = ['signup'], 'used', null)],
        ['leavers', if(has_left, 'signed_up', null)],
        ['ordered_first', if(ordered_first and $starts_with::varchar[] = ['signup'], 'same_date', null)],
        ['start_dates', start_date::varchar],
        ['convert_days', convert_day::varchar],
        ['last_days', last_day || ' ' || coalesce(ending, 0)]
    ], [['consumers', reason::varchar]]), if(reason is null and $starts_with::varchar[] = ['signup'], 'repeated_signup', null)
    from cohorts
    union all
    select provisional, amount, [['rows', 'used']], 'path_already_ending' from cohorts where ending is not null
    union all
    select provisional, amount, [
        ['mailed_before', if(had_mail, start_date::varchar, null)],
        ['bought_before', if(had_order and ending = 3, 'converted', null)],
        ['leavers', if(start_date is null and had_send, if(has_left, 'no_signup', 'no_signup_stayed'), null)]
    ], null
    from outsiders
)

select provisional, entry[1] as topic, entry[2] as key, sum(if(position = 1, -amount, amount))::bigint as amount
from listed, unnest([['rows', taken::varchar]] || added) with ordinality as entries (entry, position)
where key is not null
group by all;
