-- Grain: one row per conversion or unsubscribe (an ending) on a day that cfo decided for, with whether
-- it came before that day's send time. If so, the day's action cannot have caused it.
-- $still_sent has the probability that an email goes out after an ending all the same, for a conversion
-- (kind 0) and for an unsubscribe.
-- In `endings`, is_before says whether it came before the send, and is null if the log shows no send.
-- reads: endings, ending_chances, paths, decisions
-- makes: decided_endings
create or replace temp table decided_endings as
with
-- These days were on a send list, so no send time is stored, and the log shows no send. The drawn
-- action is known, though. If it was an email, its time had not come. If it was `none`, the missing
-- send says nothing, and which came first is drawn from the usual send times. So days with an email and
-- days without lose the same share.
decided as (
    select path, kind, passed, endings.draw, is_reachable and action <> 'none' as was_drawn
    from ending_chances as endings
    join paths using (path)
    join decisions on decisions.consumer_id = endings.consumer_id and date = start_date + endings.day::integer - 1
    where is_before is null and decided_at is null
),

-- `cfo run` stores the send time. While it was running, anyone whom it did not decide for had ended
-- first.
timed as (
    select path, kind, decided_at, if(kind = 0, converted_at, unsubscribed_at) as occurred_at
    from endings
    join paths using (path)
    left join decisions on decisions.consumer_id = endings.consumer_id and date = start_date + endings.day::integer - 1
    where decided_at is not null or date is null and is_before is null and occurred_at between
        (select min(decided_at) from decisions) and (select max(decided_at) + interval 1 day from decisions)
)

select path, kind, came_first(passed, was_drawn::integer, ($still_sent::double[])[kind + 1], draw) as is_early from decided
union all
select path, kind, coalesce(occurred_at < decided_at, true) from timed;
