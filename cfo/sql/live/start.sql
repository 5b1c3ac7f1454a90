create or replace temp table known_spans (
    part integer, path integer, first_day smallint, day smallint, history hugeint, type tinyint, outcome tinyint
);
create or replace temp table known_paths (
    part integer, path integer, consumer_id varchar, start_date date, last_day smallint, ending tinyint
);
create or replace temp table open_paths (
    consumer_id varchar, spelling varchar, start_date date, day smallint, history hugeint,
    left_on date, has_left boolean, has_bounced boolean
);
create or replace temp table recent_sends (consumer_id varchar, date date, type tinyint, sends integer);
