-- Grain: one row per (provisional, topic, key), before compact.sql.
-- Reads: placed, duplicates, paths, void_sends, responses, spans, action_days.
-- The topic 'rows' puts every mapped row under 'used' or under the reason why it was left out.
with flags as (
    select path, provisional, reason from paths
),

row_kinds as (
    select provisional, flags.reason, outside, event, count(*) as events
    from placed
    join flags using (path)
    group by provisional, flags.reason, outside, event
),

-- Each row inside a path starts under the reason it has unless a later rule finds it a use.
first_reasons as (
    select
        provisional,
        case outside
            when 1 then 'in_the_future'
            when 2 then reason
            when 3 then 'before_signup'
            when 4 then 'after_conversion'
            when 5 then 'after_unsubscribe'
            when 6 then 'after_horizon'
            else case
                when event = 'signup' then 'repeated_signup'
                when event in ('sent', 'delivered') then 'later_send_of_the_day'
                when event in ('convert', 'unsubscribe') then 'path_already_ending'
                when event = 'void' then 'not_a_purchase'
                when event = 'undone' then 'undone_unsubscribe'
                when event = 'aside' then 'transactional'
                when event = 'background' then 'background'
                else 'used'
            end
        end as key,
        events as amount
    from row_kinds
    union all
    select provisional, 'duplicate', count(*) from duplicates join flags using (path) group by provisional
),

answers as (
    select
        provisional, responses.reason, is_quick, is_click, known_day > send_day as is_late,
        count(*) as amount
    from responses
    join flags using (path)
    group by provisional, responses.reason, is_quick, is_click, is_late
),

-- Figures 2 and 3 of the paper.
activity as (
    select
        count(type) as received,
        count(*) filter (where strength >= 1) as opened,
        count(*) filter (where strength = 2) as clicked,
        path
    from spans
    group by path
),

alike as (
    select
        provisional,
        received,
        opened,
        clicked,
        count(*) as consumers,
        count(*) filter (where ending = 3) as converted
    from paths
    join activity using (path)
    group by all
),

by_attribute as (
    select
        provisional,
        attribute_bucket(entry.value) || ' ' || entry.key as key,
        count(*) as consumers,
        count(*) filter (where convert_day <= getvariable('horizon')) as converted
    from (select path, unnest(map_entries(attributes)) as entry from first_attributes)
    join paths using (path)
    where reason is null
    group by all
),

all_orders as (
    select coalesce(provisional, false) as provisional, currency, amount, returned, is_void
    from orders
    left join paths using (consumer_id)
),

-- Each amount is counted under its own key, so that the largest and any cap survive a subtraction.
money (provisional, topic, currency, amount) as (
    select provisional, 'purchase_amounts', currency, amount from purchases join flags using (path)
    union all
    select provisional, 'order_amounts', currency, amount from all_orders where not is_void
    union all
    select provisional, 'refund_amounts', currency, returned from all_orders where returned > 0
),

moves (provisional, source, target, amount) as (
    select provisional, 'repeated_signup', 'used', count(*)
    from paths where reason is null and $starts_with::varchar[] = ['signup'] group by provisional
    union all
    select provisional, 'path_already_ending', 'used', count(ending) from paths group by provisional
    union all
    select provisional, 'later_send_of_the_day', 'used', received * consumers from alike
    union all
    select provisional, 'later_send_of_the_day', void_sends.reason, count(*)
    from void_sends
    join placed on placed.rowid = void_sends.id
    join flags using (path)
    where outside = 0
    group by provisional, void_sends.reason
    union all
    select provisional, 'used', reason, amount from answers where reason is not null
),

tallied (provisional, topic, key, amount) as (
    select provisional, 'rows', key, amount from first_reasons
    union all
    select provisional, 'rows', source, -amount from moves
    union all
    select provisional, 'rows', target, amount from moves
    union all
    select provisional, 'responses', if(is_late, 'late', 'same_day'), amount
    from answers where reason is null
    union all
    select provisional, 'clicks', if(is_quick, 'quick', 'slow'), amount
    from answers where reason is null and is_click
    union all
    select provisional, 'consumers', coalesce(reason, 'used'), count(*)
    from paths group by provisional, reason
    union all
    select provisional, 'consumers', 'converted_after_horizon', count(*)
    from paths where reason is null and converted_at is not null and ending is null group by provisional
    union all
    select provisional, 'start_dates', start_date::varchar, count(*)
    from paths where reason is null group by all
    union all
    select provisional, 'convert_days', convert_day::varchar, count(*)
    from paths where reason is null and convert_day is not null group by all
    union all
    select provisional, kind || '_' || measure, emails::varchar, amount
    from alike
    unpivot (emails for kind in (received, opened, clicked))
    unpivot (amount for measure in (consumers, converted))
    union all
    select provisional, 'amounts', if(amount is null, coalesce(problem, 'missing'), 'known'), count(*)
    from purchases join flags using (path) group by all
    union all
    select provisional, topic, round(1000 * least(amount, 1e15))::bigint || ' ' || coalesce(currency, ''), count(*)
    from money where amount is not null group by all
    union all
    select provisional, 'orders', if(is_void, 'void', 'no_amount'), count(*)
    from all_orders where is_void or amount is null group by all
    union all
    select provisional, 'order_doubts', doubt, count(*)
    from order_doubts join paths using (consumer_id) where doubt is not null and reason is null group by all
    union all
    select provisional, 'consumers_converting', if(convert_day = 1, 'at_once', 'later'), count(*)
    from paths where reason is null and ending = 3 group by all
    union all
    select provisional, 'purchases', if(action_days.convert_day < paths.convert_day, 'before_send', 'after_send'), count(*)
    from paths join action_days using (path) where paths.convert_day <= getvariable('horizon') group by all
    union all
    select provisional, 'attribute_' || measure, key, amount
    from by_attribute unpivot (amount for measure in (consumers, converted))
    union all
    select provisional, 'clicked_types', type::varchar, count(*)
    from responses join flags using (path)
    where responses.reason is null and strength = 2 group by provisional, type
)

select provisional, topic, key, ($sign * sum(amount))::bigint as amount
from tallied
group by provisional, topic, key;
