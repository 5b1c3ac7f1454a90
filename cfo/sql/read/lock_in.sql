-- For a user's query: no file but those in $folder, no extension, and no way to undo either.
set allowed_directories = [$folder];
set enable_external_access = false;
set lock_configuration = true;
