-- Stores the settings of the holdouts in `configured`, which are those that are open in cfo.toml.
-- Every other stored holdout is marked as released at the time $at, unless it already was.
-- reads: configured
-- stored: holdouts
insert into holdouts select stream, settings, null, 0 from configured
on conflict do update set settings = excluded.settings, released_at = null;

update holdouts set released_at = $at::timestamp where released_at is null and stream not in (select stream from configured);
