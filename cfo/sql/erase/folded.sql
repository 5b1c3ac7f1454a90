-- Turns each text into the name under which cfo would store it (trimmed, and lower-cased if it is an
-- address), and hashes that name with the workspace's secret $key.
-- Grain: one row per row of `texts` that can be a name.
-- reads: texts
select text, name, sha256($key::varchar || name) as digest
from (select text, folded(spelled(trimmed(text))) as name from texts)
where name is not null;
