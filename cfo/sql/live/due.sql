-- Grain: one row per person whose path is open on $date, with any decision stored for that date.
-- The paths are as they were known when $date began. `history` packs the emails received, opened and
-- clicked so far into one number. Suppressed people are included; sql/suppression finds those.
-- reads: paths, events, meanings, undone, decisions, spans
-- makes: open_paths
create or replace temp table open_paths as
-- A path is one person's days in the drip. It has a `reason` if it is left out, and an `ending` if they
-- bought or unsubscribed.
select * from paths where reason is null and ending is null and start_date + last_day - 1 = $date::date;

with
-- A person's id is spelled as in their sign-up, since that comes from the firm's own system.
spellings as (
    select consumer_id, arg_min(coalesce(spelling, consumer_id), (event <> 'signup', occurred_at, spelling)) as spelling
    from events
    join meanings using (word_id)
    semi join (select consumer_id from events where spelling is not null) using (consumer_id)
    where problem is null
    group by consumer_id
),

-- A person may have bought or unsubscribed since the date began. An order that came before their path
-- started, which is up to past_until, does not count. Nor does what `undone` lists: an order that proved void
-- or a renewal, or an unsubscribe that was taken back.
stops as (
    select consumer_id, min(date) as left_on
    from events
    join (from meanings where event in ('convert', 'unsubscribe')) as meanings using (word_id)
    join open_paths using (consumer_id)
    anti join undone using (consumer_id, occurred_at, event)
    where date >= start_date and (event = 'convert' and occurred_at <= past_until) is not true
    group by consumer_id
)

select
    consumer_id,
    coalesce(spelling, consumer_id) as spelling,
    last_day as day,
    history::hugeint as history,
    left_on,
    start_date,
    started_at,
    decided.action, decided.probability, decided.menu as propensity_set, decided.had_left, decided.algo
from open_paths
join spans on spans.path = open_paths.path and spans.day = last_day
left join spellings using (consumer_id)
left join stops using (consumer_id)
left join (from decisions where date = $date::date) as decided using (consumer_id);
