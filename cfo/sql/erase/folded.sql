-- Grain: that of `given` (text), with the name under which cfo knows it, and that name's keyed hash.
select text, name, sha256($key::varchar || name) as digest
from (select text, folded(spelled(bare)) as name from (select text, bare_name(trimmed(text)) as bare from given))
where name is not null;
