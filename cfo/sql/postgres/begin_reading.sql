-- Starts a read-only transaction on the user's PostgreSQL server, in which times are written in ISO form
-- and UTC.
set transaction isolation level repeatable read, read only;
set local timezone = 'UTC';
set local datestyle = 'ISO';
