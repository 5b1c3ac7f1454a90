-- Locks a database down before a user's query runs on it. The query can then read no file outside $folder,
-- load no extension, and undo neither limit.
set allowed_directories = [$folder];
set enable_external_access = false;
set lock_configuration = true;
