-- Grain: one row per consumer and date. A row is never changed, except to mark it withdrawn.
-- stored: decisions, menus
create table if not exists decisions (
    consumer_id varchar,
    date date,
    day smallint,
    action varchar,
    probability double,  -- with which the action was drawn, after every constraint
    "group" varchar,
    algo varchar,
    menu bigint,
    draw double,         -- the uniform number that picked the action
    had_left boolean,    -- the log already showed a later conversion or unsubscribe
    withdrawn boolean,   -- a later run for the date took it off the list
    decided_at timestamp -- in UTC: the send time, if `cfo run` decided it
);

-- Grain: one row per (menu, action). Consumers in the same state, group and constraints share a menu.
create table if not exists menus (menu bigint, state varchar, action varchar, chance double, barred_by varchar);
