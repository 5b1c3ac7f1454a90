-- Deletes the links of loads that were replaced.
-- stored: links, loads
delete from links where load_id not in (select load_id from loads);
