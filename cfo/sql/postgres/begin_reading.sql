-- These run on the user's server. A name in braces stands for the user's query or a column's number.
set transaction isolation level repeatable read, read only;
set local timezone = 'UTC';
set local datestyle = 'ISO';
