-- The key by which an experiment's arms are compared. Names that differ only in case, spaces or a trailing
-- .0 have the same key.
create temp macro arm_key(text) as nullif(regexp_replace(regexp_replace(lower(text), '[\s\pZ]', '', 'g'), '^(\d+)\.0+$', '\1'), '');
