-- Lists every amount that adds to a subject's reward, by day. measuring/rewards.sql adds them up.
-- A subject is a person of the test, counted from their day 1, and `path` is their number.
-- `worths` has the worth of each subject's first purchase, and `all_worths` that of every order.
--   $horizon        the last day on which an email or an unsubscribe counts; neither does after a purchase
--   $unsubscribe    the price of an unsubscribe
--   $usual          the worth of an order that has no amount
--   $has_window     whether every order of the first $reward_days days counts, and not only the first
-- Grain: one row per priced send, unsubscribe and order that counts.
-- reads: sends, email_types, prices, paths, subjects, worths, all_worths
-- makes: entries
create or replace temp table entries as
with priced_sends as (
    select consumer_id, occurred_at, date, price
    from sends
    join email_types using (type)
    join prices using (name)
    join paths using (path)
    where price <> 0
)

-- Each email costs its price. Whatever happened up to a subject's past_until was before the test, so an email
-- that went by then does not count.
select path, (date - start_date + 1)::integer as day, price as amount
from priced_sends
join subjects using (consumer_id)
where day between 1 and $horizon and occurred_at <= coalesce(converted_at, 'infinity') and (occurred_at <= past_until) is not true
union all
-- An unsubscribe costs its price.
select path, unsubscribe_day, $unsubscribe::double
from subjects
where unsubscribe_day <= $horizon and unsubscribed_at <= coalesce(converted_at, 'infinity')
union all
-- Without a window, the first purchase brings its worth.
select path, convert_day, coalesce(worth, $usual::double)
from worths
join subjects using (path)
where not $has_window
union all
-- With one, every purchase within it does.
select path, day, coalesce(worth, $usual::double) from all_worths where $has_window and day <= $reward_days;
