-- Finds the day whose action each conversion and unsubscribe follows. That is its own calendar day, or
-- the day before if it came before the day's send time (so 0 before the send time of day 1).
-- Grain: one row per path with a conversion or an unsubscribe.
-- `kind` is 0 for a conversion and 1 for an unsubscribe. $still_sent has, for each kind, the share of
-- the emails due later that day that go all the same. `is_early` (from known_endings) and `is_before` (from
-- ending_chances) each say that the event came before the send time, and are null where that is unknown.
-- reads: paths, ending_chances, known_endings
-- makes: action_days
create or replace temp table action_days as
with early as (
    select path, kind
    from ending_chances
    left join known_endings using (path, kind)
    -- The best evidence decides: cfo's own stored send time, then a logged send, and else a random draw.
    where coalesce(is_early, is_before, came_first(passed, propensity, ($still_sent::double[])[kind + 1], draw))
)

select
    path,
    (convert_day - if(path in (select path from early where kind = 0), 1, 0))::integer as convert_day,
    (unsubscribe_day - if(path in (select path from early where kind = 1), 1, 0))::integer as unsubscribe_day
from paths
where reason is null and coalesce(paths.convert_day, paths.unsubscribe_day) is not null;
