-- Grain: one row per name that cfo.toml gives an arm.
select name, arm_key(name) as arm from unnest($names::varchar[]) as named (name);
