-- Corrects action_days on the days that cfo decided. Reads: endings, paths, decisions, days/clocks.sql.
-- There an unsent email is no matter of chance: one that was drawn and did not go was not yet due,
-- and where `none` was drawn, the lack of one says nothing. So both sides lose the same share.
create or replace temp table decided_endings as
with decided as (
    select endings.*, is_reachable and action <> 'none' as was_drawn
    from endings
    join paths using (path)
    join decisions on decisions.consumer_id = endings.consumer_id and date = start_date + endings.day::integer - 1
    where is_before is null
)

select path, kind, day - came_first(kind, passed, was_drawn::integer, draw)::integer as day
from with_chances('decided');

update action_days set convert_day = decided.day
from decided_endings as decided where decided.path = action_days.path and kind = 0;

update action_days set unsubscribe_day = decided.day
from decided_endings as decided where decided.path = action_days.path and kind = 1;
