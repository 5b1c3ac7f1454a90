-- Grain: one row per path with a conversion or an unsubscribe. Each has the day whose action it
-- follows: its own, or the one before if it came before the send time (0 before day 1's).
-- reads: paths, ending_chances, known_endings
-- makes: action_days
create or replace temp table action_days as
with early as (
    select path, kind
    from ending_chances
    left join known_endings using (path, kind)
    where coalesce(is_early, is_before, came_first(passed, propensity, ($still_sent::double[])[kind + 1], draw))
)

select
    path,
    (convert_day - (path in (select path from early where kind = 0))::integer)::integer as convert_day,
    (unsubscribe_day - (path in (select path from early where kind = 1))::integer)::integer as unsubscribe_day
from paths
where reason is null and coalesce(paths.convert_day, paths.unsubscribe_day) is not null;
