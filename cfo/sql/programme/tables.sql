-- Creates the stored tables of the streams' holdouts: their settings, who was drawn for each, and what the
-- mailer has been told. A holdout is a random share of the list, the held people, who are spared one stream.
-- stored: holdouts, holdout_draws, holdout_syncs

-- Grain: one row per stream whose holdout has been drawn. Times are in UTC.
create table if not exists holdouts (
    stream varchar primary key,
    settings varchar not null,   -- its block of cfo.toml as it last was with a holdout, as JSON
    released_at timestamp,       -- when `cfo holdouts` found that holdout taken out
    erased bigint not null       -- people who were drawn, and have since been erased
);

-- Grain: one row per stream and consumer. A row is never changed.
create table if not exists holdout_draws (
    stream varchar,
    consumer_id varchar,
    spelling varchar not null,   -- as their sign-up spells that id
    draw double not null,        -- a uniform number; they are held if it is under `share`
    share double not null,
    drawn_at timestamp not null,
    primary key (stream, consumer_id)
);

-- Grain: one row per stream and person whom the mailer holds, or may hold after a call that had no answer.
create table if not exists holdout_syncs (
    stream varchar,
    recipient varchar,           -- the name by which the mailer knows them
    place varchar not null,      -- the mailer, and its list
    is_confirmed boolean not null,
    primary key (stream, recipient)
);
