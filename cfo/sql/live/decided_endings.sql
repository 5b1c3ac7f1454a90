-- Corrects action_days on the days that cfo decided. Reads: endings, paths, decisions, days/clocks.sql.
-- There an unsent email is no matter of chance: one that was drawn and did not go was not yet due,
-- and where `none` was drawn, the lack of one says nothing. So both sides lose the same share.
create or replace temp table decided_endings as
with decided as (
    select endings.*, is_reachable and action <> 'none' as was_drawn
    from endings
    join paths using (path)
    join decisions on decisions.consumer_id = endings.consumer_id and date = start_date + endings.day::integer - 1
    where is_before is null and decided_at is null
),

-- `cfo run` stores the send time. While it was running, whoever it did not decide for had ended first.
timed as (
    select path, kind, endings.day, decided_at, if(kind = 0, converted_at, unsubscribed_at) as occurred_at
    from endings
    join paths using (path)
    left join decisions on decisions.consumer_id = endings.consumer_id and date = start_date + endings.day::integer - 1
    where decided_at is not null or date is null and is_before is null and occurred_at between
        (select min(decided_at) from decisions) and (select max(decided_at) + interval 1 day from decisions)
)

select path, kind, day - came_first(kind, passed, was_drawn::integer, draw)::integer as day
from with_chances('decided')
union all
select path, kind, day - coalesce(occurred_at < decided_at, true)::integer from timed;

update action_days set convert_day = decided.day
from decided_endings as decided where decided.path = action_days.path and kind = 0;

update action_days set unsubscribe_day = decided.day
from decided_endings as decided where decided.path = action_days.path and kind = 1;
