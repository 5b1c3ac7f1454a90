-- Grain: one row per conversion or unsubscribe on a day with no send. Reads: endings.
-- They are kept so that new send times redo only the consumers whom they move.
select consumer_id, kind, day, is_reachable, started, previous, features, happened, draw
from endings
where is_before is null and $sign > 0;
