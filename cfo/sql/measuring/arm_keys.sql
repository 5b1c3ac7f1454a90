-- Gives the key of each of the arms' $names in cfo.toml. Spellings that differ only in case or spaces share a key.
-- Grain: one row per name.
select name, arm_key(name) as arm from unnest($names::varchar[]) as named (name);
