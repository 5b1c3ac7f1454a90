-- Deletes the links between people's names that came from loads which have been replaced.
-- stored: links, loads
delete from links where load_id not in (select load_id from loads);
