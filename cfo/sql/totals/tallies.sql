-- Counts what an ingest reports and checks. The counts add up over consumers, so etl/days/totals.py can
-- keep them up to date one consumer at a time.
-- Grain: one row per topic, key, and whether the consumers are provisional, which means that the mere
-- passing of time can change their days. A path is a consumer's run of days in the funnel.
-- The topics, with what they count and their keys:
--   rows: every mapped row, under 'used' or the reason why it is left out.
--   consumers: people, under 'used' or the reason why they are left out. 'converted_after_horizon'
--     counts some of the used ones again.
--   start_dates, convert_days: paths, by their start date and by the day of their conversion.
--   last_days: paths, by "last day, space, ending". The ending is 3 for a conversion, 4 for an
--     unsubscribe, and otherwise 0.
--   sent_days: days with an email, by "day, space, type".
--   answered_days: days whose outcome is an open (1) or a click (2).
--   responses, clicks, clicked_types: counted responses, by lateness, by quickness and by type.
--   leavers: people who unsubscribed, with a sign-up or without, and mailed people with neither.
--   ordered_first: people who ordered on the date of their sign-up, but before its time.
--   mailed_before: people who had mail before their path, by its start date.
--   bought_before: people who converted, and had ordered before their path too.
-- reads: placed, copies, paths, void_sends, email_days, responses
with cohorts as (
    select
        provisional, reason, start_date, last_day, ending, convert_day, unsubscribe_day is not null as has_left,
        converted_at < started_at and time_of_day(converted_at, $zone) > 0 as ordered_first, count(*) as amount
    from paths
    group by all
),

response_counts as (
    select provisional, reason, type, strength, is_quick, is_click, known_day > send_day as is_late, count(*) as amount
    from responses
    group by all
),

-- A path's last day is skipped if it has an ending, since that is its outcome whatever became of its
-- email.
answered_days as (
    select provisional, strength, count(*) as amount
    from (select path, send_day, max(strength) as strength from responses where reason is null group by all)
    join paths using (path)
    where send_day < last_day or ending is null
    group by all
),

-- Counts people by what they did before their sign-up, or without one.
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

-- Each row adds `amount` to every [topic, key] pair in `added`, except those with a null key. The first
-- branch puts each event under a default key of 'rows'. Later branches move some to another key, and
-- name in `moved_from` the key of 'rows' to subtract them from.
contributions (provisional, amount, added, moved_from) as (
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
    -- Duplicates are no longer in placed, so they move from nowhere.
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
    -- The first send of each day is used.
    select provisional, count(*), [['rows', 'used'], ['sent_days', day || ' ' || type]], 'later_send_of_the_day'
    from email_days
    group by provisional, day, type
    union all
    -- A response that does not count moves from 'used' to its reason.
    select provisional, amount, if(reason is null, [
        ['responses', if(is_late, 'late', 'same_day')],
        ['clicks', if(is_click, if(is_quick, 'quick', 'slow'), null)],
        ['clicked_types', if(strength = 2, type::varchar, null)]
    ], [['rows', reason]]), if(reason is null, null, 'used')
    from response_counts
    union all
    select provisional, amount, [['answered_days', strength::varchar]], null from answered_days
    union all
    -- Besides the counts of people, the one sign-up that starts each path moves to 'used'.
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
    -- The one event that ends each path moves to 'used' as well.
    select provisional, amount, [['rows', 'used']], 'path_already_ending' from cohorts where ending is not null
    union all
    select provisional, amount, [
        ['mailed_before', if(had_mail, start_date::varchar, null)],
        ['bought_before', if(had_order and ending = 3, 'converted', null)],
        ['leavers', if(start_date is null and had_send, if(has_left, 'no_signup', 'no_signup_stayed'), null)]
    ], null
    from outsiders
)

-- The pair to subtract from is put first in each list, and the pairs to add to follow it.
select provisional, entry[1] as topic, entry[2] as key, sum(if(position = 1, -amount, amount))::bigint as amount
from contributions, unnest([['rows', moved_from::varchar]] || added) with ordinality as entries (entry, position)
where key is not null
group by all;
