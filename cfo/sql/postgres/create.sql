-- Creates the table on the user's server to which send lists are written.
-- Grain: one row per date and consumer.
create table {table} (
    consumer_id text not null,
    date date not null,
    day integer not null,
    action text not null,
    probability double precision not null,
    "group" text not null,
    email text,
    primary key (date, consumer_id)
)
