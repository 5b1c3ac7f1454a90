-- Grain: that of texts, with the name under which cfo knows each, and that name's keyed hash.
-- reads: texts
select text, name, sha256($key::varchar || name) as digest
from (select text, folded(spelled(trimmed(text))) as name from texts)
where name is not null;
