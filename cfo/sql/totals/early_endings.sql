-- Grain: one row per row of unsent_endings that came before the send time. Reads: days/clocks.sql.
select consumer_id, kind from with_chances('unsent_endings') where came_first(kind, passed, propensity, draw);
