-- Sums over consumers. The share of provisional consumers is kept apart and redone by each ingest.
create table if not exists counts (
    provisional boolean, fold tinyint, holdout boolean,
    day smallint, history hugeint, type tinyint, outcome tinyint,
    days bigint
);
create table if not exists tallies (provisional boolean, topic varchar, key varchar, amount bigint);
create table if not exists provisional_consumers (consumer_id varchar);
create table if not exists unsent_endings (
    consumer_id varchar, kind tinyint, day integer, is_reachable boolean,
    started integer, previous integer, features integer[], happened integer, draw double
);
